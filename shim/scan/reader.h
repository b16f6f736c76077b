/* Reads the program's memory without faulting, and without making untouched pages resident. For
 * the helper process only. */
#ifndef MTR_SHIM_READER_H
#define MTR_SHIM_READER_H

#include "heap/blocks.h"

typedef enum mtr_access {
    MTR_ACCESS_DIRECT,   /* by loads, or if one faults, as for the next */
    MTR_ACCESS_ANY,      /* through the kernel, every page that it can read */
    MTR_ACCESS_WRITTEN,  /* likewise, but only the private pages that have been written */
    MTR_ACCESS_MAPPED,   /* likewise, and with those, the pages of files that are mapped in */
    MTR_ACCESS_RESIDENT, /* likewise, but only the pages in memory */
} mtr_access;

typedef struct mtr_span {
    mtr_range range;
    mtr_access access;
} mtr_span;

typedef void mtr_word_visitor(const uintptr_t *words, size_t count);

/* `mappings` is of mtr_mapping, or NULL if they may change. Returns 0, or an errno value. */
int mtr_reader_open(const mtr_vector *mappings);

/* May be called from the program, after a helper that died. */
void mtr_reader_forget(void);

/* The descriptor of /proc/self/pagemap, or -1. */
int mtr_reader_pagemap(void);

mtr_span mtr_span_of_block(const mtr_block *block);

/* Shows the span's aligned words to `visit`, in pieces. It may be shown some twice. */
void mtr_span_read(mtr_span span, mtr_word_visitor *visit);

bool mtr_peek(uintptr_t address, void *copy, size_t bytes);

#endif
