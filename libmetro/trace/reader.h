/* Reads a trace, a record at a time, in constant space. Tools link this; the library does not. */
#ifndef MTR_READER_H
#define MTR_READER_H

#include "trace/format.h"

#include <stdbool.h>
#include <stdio.h>

/* No field is read as more than this, so that a few of them add up without overflow. */
#define MTR_MOST_FIELD (UINT64_C(1) << 60)

typedef enum mtr_reader_state {
    MTR_READING,
    MTR_READ_WHOLE,
    MTR_READ_CUT_SHORT, /* every record before the cut was read */
    MTR_READ_DAMAGED,   /* likewise */

    /* With these, the trace is of no use. */
    MTR_READ_EMPTY,
    MTR_READ_NOT_A_TRACE,
    MTR_READ_OTHER_BYTE_ORDER,
    MTR_READ_TOO_NEW,
    MTR_READ_FAILED, /* see `error` */
} mtr_reader_state;

typedef struct mtr_reader {
    FILE *file;
    mtr_reader_state state;
    int error;
    uint64_t version;
    uint64_t offset;  /* of the end of the last whole record */
    uint64_t skipped; /* records of unknown types */
    bool has_ended;
} mtr_reader;

/* Reads the file's header. */
mtr_reader mtr_reader_open(FILE *file);

/* The next record of a known type, with zero for any field that it lacks. False at the end. */
bool mtr_reader_next(mtr_reader *reader, mtr_record *record);

#endif
