/* Each record is converted as it is read, so a trace of any length takes constant memory. Times
 * stay those of CLOCK_MONOTONIC, in microseconds.
 *
 * Slices on one thread must nest. Quanta and stalls never overlap on theirs, but deadlines may, so
 * those are asynchronous events. Cycles with their phases, and the writer's passes, have tracks of
 * their own, with numbers that no thread has. */
#include "prof/chrome.h"

#include "prof/json.h"

#include <inttypes.h>

/* Thread ids are under 2^22. */
enum {
    CYCLE_TRACK = 1 << 23,
    WRITER_TRACK,
};

typedef struct exporter {
    FILE *out;
    uint64_t process;
    uint64_t count;
} exporter;

static void put_time(FILE *out, const char *key, uint64_t ns)
{
    fprintf(out, ",\"%s\":%" PRIu64 ".%03" PRIu64, key, ns / 1000, ns % 1000);
}

static void put_value(FILE *out, const char *key, json_t *value)
{
    fprintf(out, ",\"%s\":", key);
    json_dumpf(value, out, JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(13));
    json_decref(value);
}

static void begin(exporter *to, char kind, const char *name, uint64_t track, uint64_t time_ns)
{
    fprintf(to->out, "%s\n{\"ph\":\"%c\",\"cat\":\"metro\",\"pid\":%" PRIu64 ",\"tid\":%" PRIu64,
            to->count++ ? "," : "", kind, to->process, track);
    put_time(to->out, "ts", time_ns);
    put_value(to->out, "name", pack("s", name));
}

static void end(const exporter *to, json_t *arguments)
{
    put_value(to->out, "args", arguments);
    fputc('}', to->out);
}

static void put_slice(exporter *to, const char *name, uint64_t track, const mtr_record *record,
                      json_t *arguments)
{
    begin(to, 'X', name, track, record->head.time_ns);
    put_time(to->out, "dur", record->span.length_ns);
    end(to, arguments);
}

static void put_instant(exporter *to, const char *name, const mtr_record_head *head,
                        json_t *arguments)
{
    begin(to, 'i', name, head->thread ? head->thread : CYCLE_TRACK, head->time_ns);
    fputs(",\"s\":\"t\"", to->out);
    end(to, arguments);
}

static void put_name(exporter *to, const char *of, uint64_t track, const char *name)
{
    begin(to, 'M', of, track, 0);
    end(to, pack("{ss}", "name", name));
}

static void put_counter(exporter *to, const char *name, uint64_t time_ns, json_t *values)
{
    begin(to, 'C', name, CYCLE_TRACK, time_ns);
    end(to, values);
}

static void put_deadline(exporter *to, const mtr_deadline_record *deadline)
{
    const uint64_t end_ns = deadline->head.time_ns + deadline->length_ns;
    const uint64_t id = to->count;
    for (int is_end = 0; is_end <= 1; is_end++) {
        begin(to, is_end ? 'e' : 'b', name_phrase(deadline->name).text, deadline->head.thread,
              is_end ? end_ns : deadline->head.time_ns);
        fprintf(to->out, ",\"id\":\"0x%" PRIx64 "\"", id);
        end(to, pack("{sf}", "late_us", MICROSECONDS(mtr_excess(end_ns, deadline->due_ns))));
    }
}

static void put_cycle(exporter *to, const mtr_record *record)
{
    const mtr_cycle_record *const cycle = &record->cycle;
    put_slice(to, "cycle", CYCLE_TRACK, record,
              pack("{sI sI}", "objects", WHOLE(cycle->objects), "copied_bytes",
                   WHOLE(cycle->copied_bytes)));
    put_counter(to, "live", cycle->head.time_ns, pack("{sI}", "bytes", WHOLE(cycle->live_bytes)));
}

static void put_record(exporter *to, const mtr_record *record)
{
    const mtr_record_head *const head = &record->head;
    switch (head->type) {
    case MTR_RECORD_START:
        to->process = record->named.value;
        put_name(to, "process_name", 0, name_phrase(record->named.name).text);
        put_name(to, "thread_name", CYCLE_TRACK, "Metro's cycles");
        put_name(to, "thread_name", WRITER_TRACK, "metro-trace");
        break;
    case MTR_RECORD_THREAD:
        put_name(to, "thread_name", head->thread, name_phrase(record->named.name).text);
        break;
    case MTR_RECORD_DROPPED:
        put_instant(to, "dropped events", head,
                    pack("{sI}", "count", WHOLE(record->dropped.count)));
        break;
    case MTR_RECORD_FLUSH:
        put_slice(to, "write", WRITER_TRACK, record, pack("{si}", "cpu", head->cpu));
        break;
    case MTR_RECORD_QUANTUM:
        put_slice(to, "quantum", head->thread, record,
                  pack("{si sf sb}", "cpu", head->cpu, "ran_us",
                       MICROSECONDS(record->quantum.cpu_ns), "breach",
                       record->quantum.is_breach != 0));
        break;
    case MTR_RECORD_STALL:
        put_slice(to, cause_terms[known_cause(record->span.value)].words, head->thread, record,
                  pack("{si}", "cpu", head->cpu));
        break;
    case MTR_RECORD_PHASE:
        if (record->span.value < MTR_PHASES)
            put_slice(to, phase_names[record->span.value], CYCLE_TRACK, record, pack("{}"));
        break;
    case MTR_RECORD_CYCLE:
        put_cycle(to, record);
        break;
    case MTR_RECORD_MEMORY:
        put_counter(to, "heap", head->time_ns,
                    pack("{sI sI sI}", "used", WHOLE(record->memory.used_bytes), "resident",
                         WHOLE(record->memory.resident_bytes), "trigger",
                         WHOLE(record->memory.trigger_bytes)));
        break;
    case MTR_RECORD_HOLDUP:
        put_instant(to, "held up", head,
                    pack("{sI sf}", "by", WHOLE(record->holdup.blocker), "so_far_us",
                         MICROSECONDS(record->holdup.length_ns)));
        break;
    case MTR_RECORD_FAILURE:
        put_instant(to, "allocation failed", head, pack("{}"));
        break;
    case MTR_RECORD_MARK:
        put_instant(to, name_phrase(record->named.name).text, head, pack("{}"));
        break;
    case MTR_RECORD_DEADLINE:
        put_deadline(to, &record->deadline);
        break;
    default:
        break;
    }
}

void print_chrome_trace(FILE *out, mtr_reader *reader)
{
    exporter to = {.out = out};
    mtr_record record;
    fputs("{\"displayTimeUnit\":\"ns\",\"traceEvents\":[", out);
    while (!ferror(out) && mtr_reader_next(reader, &record))
        put_record(&to, &record);
    fputs("\n]}\n", out);
}
