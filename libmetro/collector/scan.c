/* The marker's inner loop. Most of it is there to keep the processor from waiting: for a type, by
 * guessing that an object is like the last; and for memory, by choosing the order. */
#include "collector/scan.h"

#include "collector/references.h"
#include "heap/object.h"

#include <string.h>

/* Each handle may be a cache miss, and a step cannot end within a slice. */
#define SLICE_BYTES ((size_t)256)
#define SLICE_WORDS (SLICE_BYTES / sizeof(metro_handle))

#define CLOSE_BYTES ((uintptr_t)128)
#define LINES_FETCHED 4
#define LEAST_STREAK 8U
#define LEAST_PAGES_TO_DEFER 2048U /* about where a heap outgrows the TLB and the caches */

/* The last span that a handle led to, if marking in it needs no more than a bit. Most handles lead
 * to the same one. Should a thread take it meanwhile, a few new objects are marked for nothing. */
typedef struct near_span {
    uintptr_t start;     /* of its one page */
    uint64_t reciprocal; /* 0 if there is none: every address then looks interior */
    size_t block_size;
    _Atomic uint64_t *marked;
} near_span;

/* Of the last small object with handles. The next is mostly alike, and the processor then reads
 * its handles without waiting for its header and its type. */
typedef struct layout {
    uintptr_t header; /* plain */
    size_t block_size;
    size_t slack;
    uint64_t handles; /* bit 0 is for a slice's last word */
    uint64_t streak;  /* objects like it, since any other or a jump */
} layout;

static _Alignas(MTR_CACHE_LINE) struct {
    near_span near;
    layout layout;
    char *last_scanned;
    const char *last_dequeued;
    intptr_t stride; /* between the lines that are fetched for a queued object */
    uintptr_t last_in_table;
    bool defers;
    size_t queue_head;
    size_t queue_tail;
    mtr_entry queue[MTR_QUEUE_ENTRIES];
} scanner;

size_t mtr_scan_footprint(void)
{
    return sizeof scanner;
}

void mtr_scan_start(void)
{
    memset(&scanner, 0, sizeof scanner);
    scanner.defers = mtr_read(&mtr_heap.used_pages) >= LEAST_PAGES_TO_DEFER;
}

/* What tracing changes for every object, kept apart so that it can stay in registers. */
typedef struct tracer {
    mtr_entry *top;
    uint64_t non_null_handles;
} tracer;

#define HOT static inline __attribute__((always_inline))

HOT void save_depth(const tracer *it)
{
    mtr_marker.depth = (size_t)(it->top - mtr_marker.stack);
}

HOT void load_depth(tracer *it)
{
    it->top = mtr_marker.stack + mtr_marker.depth;
}

HOT bool draw_near(uintptr_t address)
{
    const uint32_t id = mtr_span_id_at(address);
    mtr_span *const span = &mtr_heap.spans[id];
    if (METRO_RARELY_(!id || span->block_size > MTR_QUEUED_BYTES || mtr_is_moving(span) ||
                      mtr_read(&span->epoch) == mtr_read(&mtr_heap.black_epoch)))
        return false;
    scanner.near = (near_span){(uintptr_t)mtr_page_start(id), span->reciprocal, span->block_size,
                               span->marked};
    return true;
}

/* False if that takes more care. What it pushes is the handle's own word, so the scan of that need
 * not wait for the arithmetic. */
HOT bool mark_near(tracer *it, const near_span *near, uintptr_t address)
{
    const uint64_t scaled = (address - near->start) * near->reciprocal;
    const bool is_interior = scaled % (UINT64_C(1) << MTR_RECIPROCAL_SHIFT) >= near->reciprocal;
    if (METRO_RARELY_(is_interior))
        return false;
    const uint64_t index = scaled >> MTR_RECIPROCAL_SHIFT;
    _Atomic uint64_t *const word = &near->marked[index / 64];
    const uint64_t bits = mtr_read(word);
    const uint64_t marked = bits | UINT64_C(1) << index % 64;
    mtr_write(word, marked);
    if (!METRO_RARELY_(marked == bits))
        *it->top++ = (mtr_entry){(char *)address, near->block_size};
    return true;
}

HOT void visit(tracer *it, metro_handle *handle)
{
    const uintptr_t address = metro_load_(handle);
    if (!address)
        return;
    const bool is_near = address - scanner.near.start < MTR_PAGE_SIZE;
    if (METRO_RARELY_(!is_near) && !mtr_in_heap(address))
        return;
    it->non_null_handles++;
    if (METRO_RARELY_(it->top >= mtr_marker.stack + MTR_STACK_ENTRIES ||
                      !(is_near || draw_near(address)) || !mark_near(it, &scanner.near, address))) {
        save_depth(it);
        mtr_mark_handle(handle, address);
        load_depth(it);
    }
}

/* A table's handles lead all over the heap, and each then costs a walk of the page tables. As grey
 * bits they wait for the rest of the table, and are then taken a span at a time. */
static __attribute__((noinline)) bool defer(uintptr_t address)
{
    const mtr_block block = mtr_block_at(address);
    if (block.span->block_size > SLICE_BYTES || mtr_is_moving(block.span))
        return false;
    if (!mtr_is_black(block))
        mtr_make_grey(block);
    mtr_marker.totals.non_null_handles++;
    return true;
}

/* Returns a bit for each handle that leads far from the one before, and fetches what defer reads.
 */
HOT uint64_t find_scattered(const metro_handle *handles, size_t count)
{
    uint64_t scattered = 0;
    for (size_t i = 0; i < count; i++) {
        const uintptr_t address = metro_load_(&handles[i]);
        if (!mtr_in_heap(address))
            continue;
        if (address - scanner.last_in_table + MTR_PAGE_SIZE > 2 * MTR_PAGE_SIZE) {
            const mtr_span *const span = &mtr_heap.spans[mtr_span_id_at(address)];
            __builtin_prefetch(span);
            __builtin_prefetch(span->marked);
            __builtin_prefetch(span->grey);
            scattered |= UINT64_C(1) << i;
        }
        scanner.last_in_table = address;
    }
    return scattered;
}

/* Backwards, so that the first is the first to be popped: programs mostly allocate in that order.
 */
HOT size_t scan_handles(tracer *it, char *object, size_t from, size_t to)
{
    const size_t count = mtr_excess(to, from) / sizeof(metro_handle);
    metro_handle *const handles = (metro_handle *)(void *)(object + from);
    const uint64_t scattered = scanner.defers ? find_scattered(handles, count) : 0;
    for (size_t i = count; i-- > 0;) {
        const uintptr_t address = metro_load_(&handles[i]);
        if (!(scattered >> i & 1 && mtr_in_heap(address) && defer(address)))
            visit(it, &handles[i]);
    }
    return count;
}

/* Any object that is hashed or large may be a reference, or the key of one. */
HOT void notice(tracer *it, char *object, const metro_type *type)
{
    save_depth(it);
    mtr_mark_extra(mtr_references_notice(mtr_block_at((uintptr_t)object), type));
    load_depth(it);
}

/* No object is flagged as copying while marking runs, and no forwarded one is ever marked. */
static __attribute__((noinline)) uintptr_t unhash(char *object, size_t block_size)
{
    const uintptr_t header = atomic_load(mtr_header_of(object, block_size));
    if (header % _Alignof(metro_type) != MTR_HASHED)
        mtr_report_dangling((uintptr_t)object);
    return mtr_plain_header(header);
}

/* Returns the plain header, and adds what that cost to *work. */
HOT uintptr_t read_header(tracer *it, char *object, size_t block_size, bool is_first_read,
                          size_t *work)
{
    uintptr_t header =
        atomic_load_explicit(mtr_header_of(object, block_size), memory_order_relaxed);
    if (METRO_RARELY_(!header || header % _Alignof(metro_type))) {
        header = unhash(object, block_size);
        if (is_first_read) {
            notice(it, object, mtr_header_type(header));
            *work += MTR_REFERENCE_COST;
        }
    }
    return header;
}

HOT uint64_t handle_words(const metro_type *type, size_t block_size)
{
    const size_t size = block_size - sizeof(uintptr_t);
    uint64_t words = 0;
    for (size_t i = 0; i < type->field_count; i++) {
        const size_t end = mtr_min(mtr_field_end(&type->fields[i], size), size);
        const size_t first = mtr_min(type->fields[i].offset, end) / sizeof(metro_handle);
        words |= (UINT64_C(1) << (SLICE_WORDS - first)) -
                 (UINT64_C(1) << (SLICE_WORDS - end / sizeof(metro_handle)));
    }
    return words;
}

HOT size_t last_word(uint64_t words)
{
    return SLICE_WORDS - 1 - (size_t)__builtin_ctzll(words);
}

/* Each scan returns its cost: mostly, the number of handles that it read. */
HOT size_t scan_whole(tracer *it, char *object, size_t block_size)
{
    layout *const known = &scanner.layout;
    size_t handles = 0;
    if (METRO_RARELY_(mtr_read(mtr_header_of(object, block_size)) != known->header) ||
        METRO_RARELY_(block_size != known->block_size)) {
        const uintptr_t header = read_header(it, object, block_size, true, &handles);
        const metro_type *const type = mtr_header_type(header);
        const size_t slack = mtr_header_slack(header, block_size);
        known->streak = 0;
        if (!type->field_count) {
            mtr_marker.totals.slack_bytes += slack;
            return handles;
        }
        *known = (layout){header, block_size, slack, handle_words(type, block_size), 0};
    }
    mtr_marker.totals.slack_bytes += known->slack;
    for (uint64_t left = known->handles; left; left &= left - 1, handles++)
        visit(it, (metro_handle *)(void *)object + last_word(left));
    return handles;
}

HOT size_t scan_slice(tracer *it, char *object, size_t from)
{
    const mtr_span *const span = mtr_block_at((uintptr_t)object).span;
    size_t handles = 0;
    const metro_type *type = span->large_type;
    size_t slack = span->large_slack;
    size_t size = span->block_size - slack;
    if (!type) {
        const uintptr_t header = read_header(it, object, span->block_size, !from, &handles);
        type = mtr_header_type(header);
        slack = mtr_header_slack(header, span->block_size);
        size = span->block_size - slack - sizeof header;
    } else if (!from) {
        notice(it, object, type);
    }
    mtr_marker.totals.slack_bytes += from ? 0 : slack;
    mtr_marker.totals.bytes += from ? 0 : span->block_size;
    const size_t to = from + SLICE_BYTES;

    /* The rest goes under this slice's children, so that they do not pile up. */
    size_t rest = SIZE_MAX;
    for (size_t i = 0; i < type->field_count; i++)
        if (mtr_field_end(&type->fields[i], size) > to)
            rest = mtr_min(rest, mtr_max(type->fields[i].offset, to));
    if (rest != SIZE_MAX)
        *it->top++ = (mtr_entry){object, MTR_IN_SLICES | rest};

    for (size_t i = 0; i < type->field_count; i++)
        handles += scan_handles(it, object, mtr_max(type->fields[i].offset, from),
                                mtr_min(mtr_field_end(&type->fields[i], size), to));
    return handles;
}

HOT bool is_close(const char *object, const char *last)
{
    return (uintptr_t)object - (uintptr_t)last + CLOSE_BYTES <= 2 * CLOSE_BYTES;
}

/* An object mostly heads a few that were allocated with it. This one's are taken to lie as those
 * of the last one did. */
HOT void enqueue(mtr_entry far)
{
    __builtin_prefetch(far.object + far.extent - 1);
#pragma GCC unroll 8
    for (intptr_t line = 0; line <= LINES_FETCHED; line++)
        __builtin_prefetch(
            (const char *)((uintptr_t)far.object + (uintptr_t)(line * scanner.stride)));
    scanner.queue[scanner.queue_tail++ % MTR_QUEUE_ENTRIES] = far;
}

HOT mtr_entry dequeue(const char *last)
{
    const mtr_entry next = scanner.queue[scanner.queue_head++ % MTR_QUEUE_ENTRIES];
    const intptr_t stride = ((intptr_t)last - (intptr_t)scanner.last_dequeued) / LINES_FETCHED;
    scanner.stride = stride > MTR_CACHE_LINE    ? MTR_CACHE_LINE
                     : stride < -MTR_CACHE_LINE ? -MTR_CACHE_LINE
                                                : stride;
    scanner.last_dequeued = next.object;
    scanner.layout.streak = 0;
    return next;
}

/* Replaces *next, which was just scanned. An object close to it is in the cache, or on its way. Any
 * other goes through the queue, and is fetched while those ahead of it are scanned. False if there
 * is nothing to scan. */
HOT bool next_entry(tracer *it, mtr_entry *next)
{
    const char *const last = next->object;
    while (!METRO_RARELY_(it->top == mtr_marker.stack)) {
        const mtr_entry popped = *--it->top;
        /* One in slices is scanned at once too, so that only one rest is ever over the limit. */
        if (!METRO_RARELY_(!is_close(popped.object, last)) || popped.extent & MTR_IN_SLICES) {
            *next = popped;
            return true;
        }
        /* In what was built from the bottom up, the last child is the close one. */
        if (it->top > mtr_marker.stack && it->top < mtr_marker.stack + MTR_STACK_ENTRIES / 4 &&
            is_close(it->top[-1].object, last) && !(it->top[-1].extent & MTR_IN_SLICES)) {
            *next = it->top[-1];
            it->top[-1] = popped;
            return true;
        }
        enqueue(popped);
        if (scanner.queue_tail - scanner.queue_head == MTR_QUEUE_ENTRIES)
            break;
    }
    if (scanner.queue_head == scanner.queue_tail)
        return false;
    *next = dequeue(last);
    return true;
}

static __attribute__((noinline, cold)) mtr_entry *visit_elsewhere(mtr_entry *top,
                                                                  metro_handle *handle)
{
    tracer it = {top, 0};
    visit(&it, handle);
    mtr_marker.totals.non_null_handles += it.non_null_handles;
    return it.top;
}

HOT void visit_in_run(tracer *it, const near_span *near, metro_handle *handle)
{
    const uintptr_t address = metro_load_(handle);
    if (!address)
        return;
    if (METRO_RARELY_(address - near->start >= MTR_PAGE_SIZE || !mark_near(it, near, address)))
        it->top = visit_elsewhere(it->top, handle);
    else
        it->non_null_handles++;
}

/* Scans at most `most` objects, of one handle at `sooner` or of another at `later` too. */
HOT uint64_t scan_alike(uint64_t most, size_t sooner, size_t later, bool has_later)
{
    const near_span near = scanner.near;
    const uintptr_t header = scanner.layout.header;
    tracer it = {mtr_marker.stack + mtr_marker.depth, 0};
    uint64_t left = most;
    char *last = scanner.last_scanned;
    do {
        char *const object = it.top[-1].object;
        if (METRO_RARELY_((uintptr_t)object - near.start >= MTR_PAGE_SIZE) ||
            METRO_RARELY_(mtr_read(mtr_header_of(object, near.block_size)) != header))
            break;
        it.top--;
        last = object;
        visit_in_run(&it, &near, (metro_handle *)(void *)object + sooner);
        if (has_later)
            visit_in_run(&it, &near, (metro_handle *)(void *)object + later);
    } while (--left && it.top != mtr_marker.stack);
    save_depth(&it);
    scanner.last_scanned = last;
    mtr_marker.totals.non_null_handles += it.non_null_handles;
    return most - left;
}

/* A run is objects of the known layout in one page, as in a list or a tree that was built at once.
 * With one or two handles each, all that it needs stays in registers. Returns the cost. */
static __attribute__((noinline)) int64_t scan_run(int64_t budget)
{
    const layout *const known = &scanner.layout;
    const uint64_t others = known->handles & (known->handles - 1);
    const mtr_entry next = mtr_marker.stack[mtr_marker.depth - 1];
    if (!known->handles || others & (others - 1) || next.extent != known->block_size ||
        mtr_marker.depth + (size_t)budget >= MTR_STACK_ENTRIES ||
        !draw_near((uintptr_t)next.object))
        return 0;
    const size_t last = last_word(known->handles);
    const size_t first = others ? last_word(others) : last;
    /* The child that is pushed later is the next one along the way that the run goes. */
    const bool ascends = next.object > scanner.last_scanned;
    const uint64_t objects = others ? scan_alike(((uint64_t)budget + 2) / 3, ascends ? last : first,
                                                 ascends ? first : last, true)
                                    : scan_alike(((uint64_t)budget + 1) / 2, last, last, false);
    const uint64_t handles = others ? 2 * objects : objects;
    mtr_marker.totals.objects += objects;
    mtr_marker.totals.handles += handles;
    mtr_marker.totals.bytes += objects * known->block_size;
    mtr_marker.totals.slack_bytes += objects * known->slack;
    return (int64_t)(objects + handles);
}

int64_t mtr_scan_stack(int64_t budget)
{
    tracer it = {.top = mtr_marker.stack + mtr_marker.depth};
    mtr_entry next = {.object = scanner.last_scanned};
    scanner.near = (near_span){.start = (uintptr_t)mtr_heap.base};
    uint64_t objects = 0;
    uint64_t bytes = 0;
    int64_t left = budget;
    while (left > 0 && next_entry(&it, &next)) {
        if (METRO_RARELY_(next.extent > SLICE_BYTES)) {
            const size_t from = next.extent & MTR_IN_SLICES ? next.extent & ~MTR_IN_SLICES : 0;
            left -= (int64_t)scan_slice(&it, next.object, from) + !from;
            objects += !from;
        } else {
            left -= (int64_t)scan_whole(&it, next.object, next.extent) + 1;
            objects++;
            bytes += next.extent;
            if (METRO_RARELY_(++scanner.layout.streak > LEAST_STREAK) && left > 0 &&
                it.top != mtr_marker.stack) {
                save_depth(&it);
                scanner.last_scanned = next.object;
                const int64_t cost = scan_run(left);
                load_depth(&it);
                next.object = scanner.last_scanned;
                scanner.layout.streak = cost > LEAST_STREAK ? LEAST_STREAK : 0;
                left -= cost;
                budget -= cost;
            }
        }
    }
    save_depth(&it);
    scanner.last_scanned = next.object;
    mtr_marker.totals.objects += objects;
    mtr_marker.totals.handles += (uint64_t)(budget - left) - objects;
    mtr_marker.totals.bytes += bytes;
    mtr_marker.totals.non_null_handles += it.non_null_handles;
    return left;
}
