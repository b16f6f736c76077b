/* The thread that stands in for a musician: it adds notes, reshapes them, and takes them away. */
#ifndef AUDIO_EDITOR_H
#define AUDIO_EDITOR_H

#include "synth.h"

/* A drone that is never edited, with some notes after it, or NULL if memory runs out. */
voice *editor_make_patch(unsigned notes);

/* The caller holds the patch until editor_stop. Returns 0, or an error number. */
int editor_start(voice *patch, uint64_t edits_per_second);

typedef struct edit_counts {
    uint64_t made;
    uint64_t failed; /* for want of memory */
} edit_counts;

edit_counts editor_stop(void);

#endif
