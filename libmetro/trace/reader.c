#include "trace/reader.h"

#include "base/counter.h"

#include <errno.h>
#include <string.h>

#define HEAD_WORDS (sizeof(mtr_record_head) / 8)

static bool stop(mtr_reader *reader, mtr_reader_state state)
{
    reader->error = errno;
    reader->state = ferror(reader->file) ? MTR_READ_FAILED : state;
    return false;
}

mtr_reader mtr_reader_open(FILE *file)
{
    mtr_reader reader = {.file = file};
    mtr_file_header header = {0};
    reader.offset = fread(&header, 1, sizeof header, file);
    reader.version = header.version;
    if (!reader.offset)
        stop(&reader, MTR_READ_EMPTY);
    else if (memcmp(header.magic, MTR_TRACE_MAGIC, mtr_min(reader.offset, 8)) != 0 ||
             (reader.offset == sizeof header && !header.version))
        stop(&reader, MTR_READ_NOT_A_TRACE);
    else if (reader.offset < sizeof header)
        stop(&reader, MTR_READ_CUT_SHORT);
    else if (!(uint32_t)header.version)
        stop(&reader, MTR_READ_OTHER_BYTE_ORDER);
    else if (header.version > MTR_TRACE_VERSION)
        stop(&reader, MTR_READ_TOO_NEW);
    return reader;
}

static void bound_fields(mtr_record *record, size_t words)
{
    const uint8_t type = record->head.type;
    const bool has_name = type == MTR_RECORD_START || type == MTR_RECORD_THREAD ||
                          type == MTR_RECORD_MARK || type == MTR_RECORD_DEADLINE;
    record->head.time_ns = mtr_min(record->head.time_ns, MTR_MOST_FIELD);
    for (size_t i = HEAD_WORDS + (has_name ? MTR_NAME_BYTES / 8 : 0); i < words; i++)
        record->words[i] = mtr_min(record->words[i], MTR_MOST_FIELD);
}

static bool read_words(const mtr_reader *reader, uint64_t *words, size_t count)
{
    return !count || (fread_unlocked)(words, 8, count, reader->file) == count;
}

static bool read_record(mtr_reader *reader, mtr_record *record)
{
    memset(record, 0, sizeof *record);
    const size_t head_bytes = fread_unlocked(record, 1, sizeof record->head, reader->file);
    if (head_bytes < sizeof record->head)
        return stop(reader, !head_bytes && reader->has_ended ? MTR_READ_WHOLE : MTR_READ_CUT_SHORT);
    const size_t words = record->head.words;
    if (words < HEAD_WORDS)
        return stop(reader, MTR_READ_DAMAGED);

    const size_t known = mtr_min(words, sizeof record->words / 8);
    uint64_t unknown[UINT8_MAX];
    if (!read_words(reader, record->words + HEAD_WORDS, known - HEAD_WORDS) ||
        !read_words(reader, unknown, words - known))
        return stop(reader, MTR_READ_CUT_SHORT);
    bound_fields(record, known);
    reader->offset += words * 8;
    return true;
}

bool mtr_reader_next(mtr_reader *reader, mtr_record *record)
{
    while (reader->state == MTR_READING && read_record(reader, record)) {
        if (record->head.type && record->head.type < MTR_RECORD_TYPES) {
            reader->has_ended = record->head.type == MTR_RECORD_END;
            return true;
        }
        reader->skipped++;
    }
    return false;
}
