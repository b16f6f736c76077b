/* One pass over the files: walks the paths, builds a new index and publishes it. */
#ifndef WORDINDEX_PASS_H
#define WORDINDEX_PASS_H

#include <stdbool.h>
#include <stdint.h>

typedef enum pass_result {
    PASS_OK,
    PASS_STOPPED,
    PASS_OUT_OF_MEMORY,
} pass_result;

typedef struct tally {
    uint64_t bytes;
    uint64_t text_files;
    uint64_t malformed_files; /* text files with bytes that their encoding does not allow */
    uint64_t binary_files;
    uint64_t unreadable_paths;
    uint64_t links;
    uint64_t special_files;
} tally;

/* `paths` ends with NULL. `carry_on` is asked before each file and each read, and may stop the
 * pass. Only a pass that finishes publishes its index. */
pass_result run_pass(char *const *paths, tally *counts, bool (*carry_on)(const tally *so_far));

#endif
