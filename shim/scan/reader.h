/* Reads the program's memory without faulting, and without making untouched pages resident. For
 * the helper process only. */
#ifndef MTR_SHIM_READER_H
#define MTR_SHIM_READER_H

#include "heap/blocks.h"

typedef enum mtr_access {
    MTR_ACCESS_DIRECT,   /* known to be readable */
    MTR_ACCESS_ANY,      /* through the kernel, every page that it can read */
    MTR_ACCESS_WRITTEN,  /* likewise, but only the private pages that have been written */
    MTR_ACCESS_RESIDENT, /* likewise, but only the pages in memory */
} mtr_access;

typedef struct mtr_span {
    mtr_range range;
    mtr_access access;
} mtr_span;

typedef void mtr_word_visitor(const uintptr_t *words, size_t count);

/* `mappings` is of mtr_mapping. Returns 0, or an errno value. */
int mtr_reader_open(const mtr_vector *mappings);

/* May be called from the program, after a helper that died. */
void mtr_reader_forget(void);

mtr_span mtr_span_of_block(const mtr_block *block);

/* Shows the span's aligned words to `visit`, in pieces. */
void mtr_span_read(mtr_span span, mtr_word_visitor *visit);

bool mtr_peek(uintptr_t address, void *copy, size_t bytes);

#endif
