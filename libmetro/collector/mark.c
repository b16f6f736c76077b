/* An object to be scanned is on the collector's stack, already marked. Or it has its grey bit set,
 * unmarked, because a barrier shaded it or the stack was full. A handle sets a grey bit at most
 * once, and the set of grey spans finds each in constant time, so no graph is slower than linear.
 */
#include "collector/mark.h"

#include "collector/held.h"
#include "collector/references.h"
#include "heap/object.h"
#include "heap/shadow.h"
#include "mutator/root.h"

#define STACK_ENTRIES 4096U
#define QUEUE_ENTRIES 16U
#define QUEUED_BYTES ((size_t)METRO_INLINE_BLOCK_MAX_)

/* Each handle may be a cache miss, and a step cannot end within a slice. */
#define SLICE_BYTES ((size_t)256)

#define NEAR_BYTES 128U
#define GREY_SPAN_COST 16
#define REFERENCE_COST 8

/* An object of up to QUEUED_BYTES, with its block size; or any, with IN_SLICES and the
 * offset to go on from. */
typedef struct entry {
    char *object;
    size_t extent;
} entry;
#define IN_SLICES ((size_t)1 << 63)

static _Alignas(MTR_CACHE_LINE) struct {
    size_t depth;
    size_t queue_head;
    size_t queue_tail;
    const char *last_scanned;
    mtr_mark_totals totals;
    mtr_held_walk scopes;
    uint32_t root_span;
    uint32_t root_index;
    entry queue[QUEUE_ENTRIES];
    entry stack[STACK_ENTRIES + 1]; /* the last is only for the rest of an object in slices */
} marker;

size_t mtr_mark_footprint(void)
{
    return sizeof marker;
}

void mtr_mark_start(void)
{
    marker.depth = marker.queue_head = marker.queue_tail = 0;
    marker.totals = (mtr_mark_totals){0};
    marker.root_span = marker.root_index = 0;
    mtr_held_start(&marker.scopes);
    mtr_references_reset();
}

mtr_mark_totals mtr_mark_result(void)
{
    marker.totals.held_cost = marker.scopes.cost;
    return marker.totals;
}

static inline entry entry_for(char *object, size_t block_size)
{
    return (entry){object, block_size <= QUEUED_BYTES ? block_size : IN_SLICES};
}

static void mark(mtr_block block)
{
    if (mtr_is_black(block))
        return;
    if (marker.depth >= STACK_ENTRIES) {
        mtr_make_grey(block);
        return;
    }
    mtr_set_bit(block.span->marked, block.index);
    marker.totals.bytes += block.span->block_size;
    marker.stack[marker.depth++] =
        entry_for(mtr_span_block(block.span, block.index), block.span->block_size);
}

/* If the program stores in the handle first, its value stands, and that is never a moved one. */
static mtr_block repoint(metro_handle *handle, mtr_block block, uintptr_t address)
{
    const uintptr_t moved = mtr_follow(block, address, false);
    if (moved == address)
        return block;
    mtr_shadow_repoint(handle, address, moved);
    if (!MTR_RULE(REPOINT_ATOMICALLY))
        atomic_store(&handle->metro_word_, moved);
    else if (MTR_RULE(REPOINT))
        atomic_compare_exchange_strong(&handle->metro_word_, &address, moved);
    return mtr_block_at(moved);
}

/* The last span that a handle led to, if marking in it needs no more than a bit. Most handles lead
 * to the same one. Should a thread take it meanwhile, a few new objects are marked for nothing. */
typedef struct near_span {
    char *start;
    size_t bytes; /* 0 if there is none */
    uint64_t reciprocal;
    size_t block_size;
    _Atomic uint64_t *marked;
} near_span;

/* What tracing counts, apart from `marker` so that it can stay in registers. */
typedef struct tracer {
    near_span near;
    size_t depth;
    uint64_t bytes;
    uint64_t non_null_handles;
} tracer;

#define HOT static inline __attribute__((always_inline))

HOT bool draw_near(near_span *near, uintptr_t address)
{
    const uint32_t id = mtr_span_id_at(address);
    mtr_span *const span = &mtr_heap.spans[id];
    if (!id || !span->reciprocal || mtr_is_moving(span) ||
        mtr_read(&span->epoch) == mtr_read(&mtr_heap.black_epoch))
        return false;
    *near = (near_span){mtr_page_start(id), span->page_count * MTR_PAGE_SIZE, span->reciprocal,
                        span->block_size, span->marked};
    return true;
}

static void visit_with_care(metro_handle *handle, uintptr_t address)
{
    const mtr_block block = mtr_block_at(address);
    mark(mtr_is_moving(block.span) ? repoint(handle, block, address) : block);
}

static void visit_extra(metro_handle *handle)
{
    const uintptr_t address = handle ? metro_load_(handle) : 0;
    if (mtr_in_heap(address))
        visit_with_care(handle, address);
}

HOT void visit(tracer *it, metro_handle *handle)
{
    const uintptr_t address = metro_load_(handle);
    const bool is_near = address - (uintptr_t)it->near.start < it->near.bytes;
    if (!is_near && !mtr_in_heap(address))
        return;
    it->non_null_handles++;
    if (METRO_RARELY_(it->depth >= STACK_ENTRIES || !(is_near || draw_near(&it->near, address)))) {
        marker.depth = it->depth;
        visit_with_care(handle, address);
        it->depth = marker.depth;
        return;
    }
    const uint64_t offset = address - (uintptr_t)it->near.start;
    const uint32_t index = (uint32_t)(offset * it->near.reciprocal >> MTR_RECIPROCAL_SHIFT);
    _Atomic uint64_t *const word = &it->near.marked[index / 64];
    const uint64_t bits = mtr_read(word);
    if (bits >> index % 64 & 1)
        return;
    mtr_write(word, bits | UINT64_C(1) << index % 64);
    it->bytes += it->near.block_size;
    marker.stack[it->depth++] =
        entry_for(it->near.start + index * it->near.block_size, it->near.block_size);
}

/* Backwards, so that the first is the first to be popped: programs mostly allocate in that order.
 */
HOT size_t scan_handles(tracer *it, char *object, size_t from, size_t to)
{
    const size_t count = mtr_excess(to, from) / sizeof(metro_handle);
    metro_handle *const handles = (metro_handle *)(void *)(object + from);
    for (size_t i = count; i-- > 0;)
        visit(it, &handles[i]);
    return count;
}

/* Any object that is hashed or large may be a reference, or the key of one. */
static __attribute__((noinline)) void notice(char *object, const metro_type *type)
{
    visit_extra(mtr_references_notice(mtr_block_at((uintptr_t)object), type));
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
            marker.depth = it->depth;
            notice(object, mtr_header_type(header));
            it->depth = marker.depth;
            *work += REFERENCE_COST;
        }
    }
    return header;
}

/* Each scan returns its cost: mostly, the number of handles that it read. */
HOT size_t scan_whole(tracer *it, char *object, size_t block_size)
{
    size_t handles = 0;
    const uintptr_t header = read_header(it, object, block_size, true, &handles);
    const metro_type *const type = mtr_header_type(header);
    const metro_field *const fields = type->fields;
    marker.totals.slack_bytes += mtr_header_slack(header, block_size);
    for (const metro_field *field = fields + type->field_count; field != fields;) {
        if ((--field)->count == 1) {
            visit(it, (metro_handle *)(void *)(object + field->offset));
            handles++;
        } else {
            handles += scan_handles(it, object, field->offset,
                                    mtr_field_end(field, block_size - sizeof header));
        }
    }
    return handles;
}

HOT size_t scan_slice(tracer *it, char *object, size_t from)
{
    const mtr_span *const span = mtr_block_at((uintptr_t)object).span;
    size_t handles = 0;
    const uintptr_t header =
        span->large_type ? 0 : read_header(it, object, span->block_size, !from, &handles);
    if (!header && !from)
        notice(object, span->large_type);
    const metro_type *const type = header ? mtr_header_type(header) : span->large_type;
    const size_t slack = header ? mtr_header_slack(header, span->block_size) : span->large_slack;
    const size_t size = span->block_size - slack - (header ? sizeof header : 0);
    marker.totals.slack_bytes += from ? 0 : slack;
    const size_t to = from + SLICE_BYTES;

    /* The rest goes under this slice's children, so that they do not pile up. */
    size_t rest = SIZE_MAX;
    for (size_t i = 0; i < type->field_count; i++)
        if (mtr_field_end(&type->fields[i], size) > to)
            rest = mtr_min(rest, mtr_max(type->fields[i].offset, to));
    if (rest != SIZE_MAX)
        marker.stack[it->depth++] = (entry){object, IN_SLICES | rest};

    for (size_t i = 0; i < type->field_count; i++)
        handles += scan_handles(it, object, mtr_max(type->fields[i].offset, from),
                                mtr_min(mtr_field_end(&type->fields[i], size), to));
    return handles;
}

static bool mark_grey_span(int64_t *budget)
{
    const uint32_t id = mtr_bitset_take_first(&mtr_heap.grey_spans);
    if (id == MTR_BITSET_NONE)
        return false;
    mtr_span *const span = &mtr_heap.spans[id];
    *budget -= GREY_SPAN_COST;
    for (uint32_t word = 0; word < mtr_span_words(span); word++) {
        uint64_t bits = atomic_load(&span->grey[word]) ? atomic_exchange(&span->grey[word], 0) : 0;
        for (; bits; bits &= bits - 1, --*budget)
            mark((mtr_block){span, word * 64 + (uint32_t)__builtin_ctzll(bits)});
    }
    return true;
}

/* An object just after the last one is in the cache, or on its way. Any other goes through the
 * queue, and is fetched while those ahead of it are scanned. False if there is nothing to scan. */
HOT bool next_entry(tracer *it, entry *next)
{
    while (it->depth && marker.queue_tail - marker.queue_head < QUEUE_ENTRIES) {
        *next = marker.stack[--it->depth];
        /* One in slices is scanned at once too, so that only one rest is ever over the limit. */
        if (next->extent & IN_SLICES || (uintptr_t)next->object - ((uintptr_t)marker.last_scanned &
                                                                   -(uintptr_t)MTR_CACHE_LINE) <
                                            NEAR_BYTES)
            return true;
        __builtin_prefetch(next->object);
        __builtin_prefetch(next->object + next->extent - 1);
        marker.queue[marker.queue_tail++ % QUEUE_ENTRIES] = *next;
    }
    if (marker.queue_head == marker.queue_tail)
        return false;
    *next = marker.queue[marker.queue_head++ % QUEUE_ENTRIES];
    return true;
}

/* Returns what is left of the budget. */
static int64_t drain_stack(int64_t budget)
{
    tracer it = {.depth = marker.depth};
    entry next;
    uint64_t objects = 0;
    int64_t left = budget;
    while (left > 0 && next_entry(&it, &next)) {
        marker.last_scanned = next.object;
        if (next.extent > SLICE_BYTES) {
            const size_t from = next.extent & IN_SLICES ? next.extent & ~IN_SLICES : 0;
            left -= (int64_t)scan_slice(&it, next.object, from) + !from;
            objects += !from;
        } else {
            left -= (int64_t)scan_whole(&it, next.object, next.extent) + 1;
            objects++;
        }
    }
    marker.depth = it.depth;
    marker.totals.objects += objects;
    marker.totals.handles += (uint64_t)(budget - left) - objects;
    marker.totals.bytes += it.bytes;
    marker.totals.non_null_handles += it.non_null_handles;
    return left;
}

/* Visits what `next` gives while there is room for it. False if it gave nothing. */
static bool mark_each(metro_handle *(*next)(void), int64_t *budget)
{
    metro_handle *handle = next();
    if (!handle)
        return false;
    do {
        visit_extra(handle);
        *budget -= REFERENCE_COST;
    } while (*budget > 0 && marker.depth < QUEUE_ENTRIES && (handle = next()));
    return true;
}

bool mtr_mark_trace(int64_t budget)
{
    while ((budget = drain_stack(budget)) > 0)
        if (!mark_grey_span(&budget) && !mark_each(mtr_references_next_value, &budget) &&
            !mark_each(mtr_references_next_doomed, &budget))
            return true;
    return false;
}

bool mtr_mark_has_grey(void)
{
    return mtr_bitset_first(&mtr_heap.grey_spans) != MTR_BITSET_NONE;
}

static void mark_held(uintptr_t object)
{
    const mtr_block block = mtr_block_at(object);
    block.span->pinned = true;
    mark(block);
}

bool mtr_mark_scopes(int64_t budget)
{
    return mtr_held_step(&marker.scopes, budget, mark_held);
}

bool mtr_mark_roots(int64_t budget)
{
    /* Trace as we go, while the cells are in the cache. */
    if (marker.depth > STACK_ENTRIES / 2) {
        mtr_mark_trace(budget);
        return false;
    }
    if (!marker.root_span)
        visit_extra(&mtr_heap.finalizer_queue);
    if (!marker.root_index)
        marker.root_span = mtr_bitset_next(&mtr_heap.root_spans, marker.root_span + 1);
    if (marker.root_span == MTR_BITSET_NONE)
        return true;

    mtr_span *const span = &mtr_heap.spans[marker.root_span];
    for (; marker.root_index < span->block_count && budget > 0; marker.root_index++, budget--) {
        const mtr_block cell = {span, marker.root_index};
        if (atomic_load_explicit(mtr_header(cell), memory_order_relaxed) ==
            (uintptr_t)&mtr_root_type) {
            MTR_RACE_POINT(ROOT_FOUND);
            mark(cell);
        }
    }
    marker.root_index %= span->block_count;
    marker.totals.root_cost += marker.root_index ? 0 : span->block_count;
    return false;
}
