#ifndef WORDINDEX_OPTIONS_H
#define WORDINDEX_OPTIONS_H

#include "words.h"

typedef enum exit_status {
    STATUS_OK,
    STATUS_FAILED,
    STATUS_USAGE,
    STATUS_WRONG_ANSWER,
} exit_status;

typedef struct options {
    uint64_t duration_ns;
    uint64_t passes; /* 0: as many as there is time for */
    uint64_t rate;
    spelling *queries; /* from malloc */
    size_t query_count;
    bool dump;
    bool help;
    char *const *paths; /* ends with NULL */
} options;

/* Complains and returns false if the command line is wrong, or names a path that is not there. */
bool options_parse(options *chosen, int argc, char **argv);

void options_print_help(void);

#endif
