/* The file has each ring's records in order, a pass at a time, so it is nearly sorted. A merge sort
 * that moves only what overlaps puts it in order in about linear time. */
#include "prof/recording.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

typedef struct thread_entry {
    uint32_t id;
    uint32_t index;
} thread_entry;

typedef struct loader {
    recording *into;
    void *thread_tree;
    const thread_entry *last_thread;
    uint64_t allocated_before_start;
    uint64_t allocated_bytes;
} loader;

static int compare_ids(const void *left, const void *right)
{
    const uint32_t a = ((const thread_entry *)left)->id;
    const uint32_t b = ((const thread_entry *)right)->id;
    return (a > b) - (a < b);
}

static uint32_t thread_index(loader *state, uint32_t id)
{
    if (state->last_thread && state->last_thread->id == id)
        return state->last_thread->index;
    const thread_entry wanted = {id, (uint32_t)state->into->threads.count};
    const thread_entry *const *found = tfind(&wanted, &state->thread_tree, compare_ids);
    if (!found) {
        thread_entry *const added = allocate(1, sizeof *added);
        *added = wanted;
        found = tsearch(added, &state->thread_tree, compare_ids);
        if (!found)
            out_of_memory();
        APPEND(state->into->threads, (thread){.id = id, .name = {"thread"}});
    }
    state->last_thread = *found;
    return state->last_thread->index;
}

static void extend(recording *it, uint64_t start_ns, uint64_t length_ns)
{
    it->start_ns = mtr_min(it->start_ns, start_ns);
    it->end_ns = mtr_max(it->end_ns, start_ns + length_ns);
}

static uint16_t cpu_of(const mtr_record_head *head)
{
    return (uint16_t)mtr_min(head->cpu, CPUS);
}

static void add_event(loader *state, const mtr_record_head *head, uint8_t type, uint64_t length_ns,
                      unsigned cause)
{
    event added = {head->time_ns, length_ns, {0}, cpu_of(head), type, (uint8_t)cause};
    if (type != MTR_RECORD_FLUSH)
        added.thread = thread_index(state, head->thread);
    extend(state->into, head->time_ns, length_ns);
    APPEND(state->into->events, added);
}

static void add_sighting(loader *state, mtr_record_head head, uint64_t later_ns)
{
    head.time_ns += later_ns;
    if (head.cpu != MTR_UNKNOWN_CPU)
        add_event(state, &head, MTR_RECORD_RUNNING, 0, 0);
}

/* As the pacer does, it takes a quantum that was preempted to have run as late as it may have. */
static void add_quantum(recording *it, const mtr_quantum_record *quantum)
{
    const uint64_t run_ns = mtr_min(quantum->cpu_ns, quantum->length_ns);
    const uint64_t run_start_ns = quantum->head.time_ns + quantum->length_ns - run_ns;
    const uint64_t wake_up_ns = mtr_min(mtr_min(quantum->wake_up_ns, MTR_SECOND), 2 * run_start_ns);
    const event added = {.start_ns = run_start_ns - wake_up_ns / 2,
                         .length_ns = run_ns + wake_up_ns,
                         .wake_up_ns = (uint32_t)wake_up_ns,
                         .cpu = cpu_of(&quantum->head),
                         .type = MTR_RECORD_QUANTUM,
                         .cause = CAUSE_QUANTUM};
    extend(it, added.start_ns, added.length_ns);
    it->breaches += quantum->is_breach != 0;
    APPEND(it->events, added);
}

static void add_deadline(loader *state, const mtr_deadline_record *deadline)
{
    recording *const it = state->into;
    const phrase name = name_phrase(deadline->name);
    size_t kind = 0;
    while (kind < it->deadlines.count && kind < DEADLINE_NAMES &&
           strcmp(it->deadlines.items[kind].name.text, name.text) != 0)
        kind++;
    if (kind == it->deadlines.count)
        APPEND(it->deadlines,
               (deadline_kind){kind < DEADLINE_NAMES ? name : phrase_of("others"), 0});
    it->deadlines.items[kind].count++;

    const uint64_t end_ns = deadline->head.time_ns + deadline->length_ns;
    add_sighting(state, deadline->head, deadline->length_ns);
    if (end_ns > deadline->due_ns)
        APPEND(it->misses, (miss){deadline->head.time_ns, end_ns, deadline->due_ns,
                                  thread_index(state, deadline->head.thread),
                                  cpu_of(&deadline->head), (uint8_t)kind});
}

static void name_thread(loader *state, const mtr_named_record *record)
{
    const uint32_t index = thread_index(state, record->head.thread);
    thread *const named = &state->into->threads.items[index];
    named->name = name_phrase(record->name);
    if (record->value == MTR_ROLE_REALTIME || record->value == MTR_ROLE_COLLECTOR)
        named->role = (mtr_trace_role)record->value;
    if (named->role != MTR_ROLE_COLLECTOR)
        add_sighting(state, record->head, 0);
}

static void add_memory(loader *state, mtr_memory_record sample)
{
    sample.allocated_bytes += state->allocated_before_start;
    state->allocated_bytes =
        mtr_max(state->allocated_bytes, mtr_min(sample.allocated_bytes, MTR_MOST_FIELD));
    APPEND(state->into->memory, sample);
}

static void add_record(loader *state, const mtr_record *record)
{
    recording *const it = state->into;
    const mtr_record_head *const head = &record->head;
    it->records++;
    /* The program chooses when a deadline's work started. */
    if (head->type != MTR_RECORD_DEADLINE)
        extend(it, head->time_ns, 0);
    switch (head->type) {
    case MTR_RECORD_START:
        it->program = name_phrase(record->named.name);
        it->process = record->named.value;
        state->allocated_before_start = state->allocated_bytes;
        break;
    case MTR_RECORD_DROPPED:
        it->dropped = mtr_min(it->dropped + record->dropped.count, MTR_MOST_FIELD);
        break;
    case MTR_RECORD_FLUSH:
        add_event(state, head, MTR_RECORD_FLUSH, record->span.length_ns, 0);
        break;
    case MTR_RECORD_CONFIG:
        if (!it->config.head.type || record->config.utilization < it->config.utilization)
            it->config = record->config;
        break;
    case MTR_RECORD_THREAD:
        name_thread(state, &record->named);
        break;
    case MTR_RECORD_QUANTUM:
        add_quantum(it, &record->quantum);
        break;
    case MTR_RECORD_STALL:
        add_event(state, head, MTR_RECORD_STALL, record->span.length_ns,
                  known_cause(record->span.value));
        it->breaches += record->span.value >= MTR_CAUSE_EXTRA_ASSIST &&
                        record->span.value <= MTR_CAUSE_NO_MEMORY;
        break;
    case MTR_RECORD_PHASE:
        if (record->span.value < MTR_PHASES)
            APPEND(it->phases, record->span);
        break;
    case MTR_RECORD_CYCLE:
        extend(it, head->time_ns, record->cycle.length_ns);
        APPEND(it->cycles, record->cycle);
        break;
    case MTR_RECORD_MEMORY:
        add_memory(state, record->memory);
        break;
    case MTR_RECORD_HOLDUP:
        if (record->holdup.length_ns > it->longest_holdup.length_ns) {
            it->longest_holdup = record->holdup;
            it->holdup_thread = thread_index(state, (uint32_t)record->holdup.blocker);
        }
        break;
    case MTR_RECORD_DEADLINE:
        add_deadline(state, &record->deadline);
        break;
    case MTR_RECORD_MARK:
        APPEND(it->marks, record->named);
        add_sighting(state, *head, 0);
        break;
    case MTR_RECORD_FAILURE:
    case MTR_RECORD_RUNNING:
        it->failures += head->type == MTR_RECORD_FAILURE;
        add_sighting(state, *head, 0);
        break;
    default:
        break;
    }
}

static void merge(event *events, size_t middle, size_t end, event *spare)
{
    size_t first = middle;
    while (first && events[first - 1].start_ns > events[middle].start_ns)
        first--;
    const size_t count = middle - first;
    memcpy(spare, events + first, count * sizeof *spare);
    for (size_t left = 0, right = middle; left < count;)
        events[first++] = right < end && events[right].start_ns < spare[left].start_ns
                              ? events[right++]
                              : spare[left++];
}

static void sort_events(event *events, size_t count)
{
    event *const spare = allocate(count, sizeof *spare);
    for (size_t width = 1; width < count; width *= 2)
        for (size_t first = 0; first + width < count; first += 2 * width)
            merge(events + first, width, mtr_min(2 * width, count - first), spare);
    free(spare);
}

static int compare_times(const void *left, const void *right)
{
    const mtr_record_head *const a = left;
    const mtr_record_head *const b = right;
    return a->time_ns < b->time_ns ? -1 : a->time_ns > b->time_ns;
}

recording recording_read(mtr_reader reader)
{
    recording it = {.start_ns = UINT64_MAX, .program = {"?"}};
    loader state = {.into = &it};
    mtr_record record;
    while (mtr_reader_next(&reader, &record))
        add_record(&state, &record);
    tdestroy(state.thread_tree, free);
    it.reader = reader;
    it.start_ns = mtr_min(it.start_ns, it.end_ns);
    it.config.window_ns = it.config.window_ns ? it.config.window_ns : MTR_MS;
    it.config.utilization = mtr_min(it.config.utilization, (uint64_t)MTR_MILLION);
    sort_events(it.events.items, it.events.count);
    if (it.memory.count)
        qsort(it.memory.items, it.memory.count, sizeof *it.memory.items, compare_times);
    return it;
}

bool trace_open(mtr_reader *reader, const char *path)
{
    FILE *const file = strcmp(path, "-") == 0 ? stdin : fopen(path, "r");
    if (!file) {
        complain("cannot open %s: %s", path, strerror(errno));
        return false;
    }
    *reader = mtr_reader_open(file);
    return reader->state < MTR_READ_EMPTY || trace_close(reader, path);
}

bool trace_close(const mtr_reader *reader, const char *path)
{
    if (reader->file != stdin)
        fclose(reader->file);
    switch (reader->state) {
    case MTR_READ_CUT_SHORT:
    case MTR_READ_DAMAGED:
        complain("warning: %s is %s; it was read to its last whole record, at byte %" PRIu64, path,
                 reader->state == MTR_READ_DAMAGED
                     ? "damaged"
                     : "cut short, as by a crash, a kill or a full disk, or is still being written",
                 reader->offset);
        break;
    case MTR_READ_EMPTY:
        complain("%s is empty, so it is not a Metro trace", path);
        break;
    case MTR_READ_NOT_A_TRACE:
        complain("%s is not a Metro trace; record one with metro-prof run", path);
        break;
    case MTR_READ_OTHER_BYTE_ORDER:
        complain("%s was written on a machine of the other byte order", path);
        break;
    case MTR_READ_TOO_NEW:
        complain("%s is in a newer format, version %" PRIu64 "; this metro-prof reads version %u",
                 path, reader->version, MTR_TRACE_VERSION);
        break;
    case MTR_READ_FAILED:
        complain("cannot read %s: %s", path, strerror(reader->error));
        break;
    default:
        break;
    }
    return reader->state < MTR_READ_EMPTY;
}

bool recording_load(recording *loaded, const char *path)
{
    mtr_reader reader;
    if (!trace_open(&reader, path))
        return false;
    *loaded = recording_read(reader);
    if (trace_close(&loaded->reader, path))
        return true;
    recording_free(loaded);
    return false;
}

void recording_free(recording *it)
{
    free(it->threads.items);
    free(it->events.items);
    free(it->cycles.items);
    free(it->phases.items);
    free(it->memory.items);
    free(it->marks.items);
    free(it->misses.items);
    free(it->deadlines.items);
}

phrase thread_phrase(const recording *in, uint32_t index)
{
    const thread *const named = &in->threads.items[index];
    return phrase_of("%s [%" PRIu32 "]", named->name.text, named->id);
}
