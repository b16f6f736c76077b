/* What the shim sends to `metro-leaks --report-findings` through a pipe: a series of records, each
 * a header and a payload. This is private and never stored; both ends must be of one version. */
#ifndef MTR_FINDINGS_H
#define MTR_FINDINGS_H

#include <stdint.h>

#define MTR_FINDINGS_VERSION 2
#define MTR_REPORT_FLAG "--report-findings"

/* A frame is a return address, with the number of its module, or 0, above it. */
#define MTR_ADDRESS_BITS 48
#define MTR_ADDRESS_MASK ((UINT64_C(1) << MTR_ADDRESS_BITS) - 1)
#define MTR_BUILD_ID_MAX 32

/* The exit status of the reporter. Any other means that it failed. */
enum {
    MTR_REPORTED_CLEAN = 9,
    MTR_REPORTED_LEAKS = 10,
    MTR_REPORTED_FAILURE = 11,
};

/* The exit status of a process that could not be checked, as env(1) uses it. */
#define MTR_EXIT_FAILED 125

typedef enum mtr_record_type {
    MTR_RECORD_CHECK,        /* mtr_check_record */
    MTR_RECORD_OPTIONS,      /* text: METRO_LEAKS */
    MTR_RECORD_LSAN_OPTIONS, /* text: one for the hook, then one for LSAN_OPTIONS */
    MTR_RECORD_SUPPRESSIONS, /* text: from the program's hook */
    MTR_RECORD_PROGRAM,      /* text */
    MTR_RECORD_DIRECTORY,    /* text: where the process started */
    MTR_RECORD_FAILURE,      /* text: why there is no result */
    MTR_RECORD_MODULE,       /* mtr_module_record, then the path */
    MTR_RECORD_STACK,        /* mtr_stack_record, then the frames */
    MTR_RECORD_BLOCKS,       /* mtr_lost_block for each, by rising address */
    MTR_RECORD_EDGES,        /* for each block in turn, the addresses of lost blocks it points to */
    MTR_RECORD_BAD_FREES,    /* mtr_bad_free for each */
    MTR_RECORD_LIVE,         /* mtr_live_record */
    MTR_RECORD_GROWTH,       /* mtr_growing_site for each */
    MTR_RECORD_END,
} mtr_record_type;

typedef struct mtr_record_header {
    uint32_t version;
    uint32_t type;
    uint64_t payload_bytes;
} mtr_record_header;

typedef enum mtr_occasion {
    MTR_OCCASION_CHECK,
    MTR_OCCASION_BAD_FREE, /* there was no scan; only the last bad free is news */
    MTR_OCCASION_LIVE,
    MTR_OCCASION_REQUEST, /* a live check, whose asker is at MTR_ASKER_FD */
} mtr_occasion;

#define MTR_ASKER_FD 3

typedef struct mtr_check_record {
    uint32_t occasion;
    uint32_t pid;
    uint32_t earlier_checks; /* of this process */
} mtr_check_record;

typedef struct mtr_module_record {
    uint64_t bias; /* run-time address minus link-time address */
    uint32_t number;
    uint32_t build_id_bytes;
    uint8_t build_id[MTR_BUILD_ID_MAX];
} mtr_module_record;

typedef struct mtr_stack_record {
    uint32_t id;
    uint16_t entry;       /* mtr_entry */
    uint16_t caller_only; /* it was not unwound */
} mtr_stack_record;

typedef struct mtr_lost_block {
    uint64_t address;
    uint64_t bytes;
    uint32_t stack;
    uint32_t edge_count;
    uint64_t is_new; /* no live check has reported it */
} mtr_lost_block;

typedef struct mtr_live_record {
    uint64_t duration_ns;
    uint64_t longest_stop_ns;
    uint32_t number; /* of this process's live checks, from 1 */
    uint32_t stops;
    uint16_t method; /* mtr_method */
    uint16_t growth_is_news;
    uint32_t refusal; /* why userfaultfd was not used, as an errno value; or 0 */
    uint64_t unread;  /* descriptors that may hold pointers, and could not be read */
} mtr_live_record;

typedef struct mtr_growing_site {
    uint64_t bytes;
    uint64_t blocks;
    uint64_t gained_bytes;
    uint32_t stack;
    uint32_t checks; /* in a row, at each of which it had grown */
} mtr_growing_site;

typedef enum mtr_bad_free_kind {
    MTR_FREED_TWICE,
    MTR_FREED_INTERIOR,
    MTR_FREED_FOREIGN,
} mtr_bad_free_kind;

typedef struct mtr_bad_free {
    uint64_t address;
    uint64_t count;
    uint32_t kind;
    uint32_t stack;
} mtr_bad_free;

#endif
