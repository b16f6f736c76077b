/* An object to be scanned is on the collector's stack, already marked. Or it has its grey bit set,
 * unmarked, because a barrier shaded it or the stack was full. A handle sets a grey bit at most
 * once, and the set of grey spans finds each in constant time, so no graph is slower than linear.
 *
 * Objects pass from the stack through a short queue, so that each is fetched while others are
 * scanned. */
#include "collector/mark.h"

#include "collector/held.h"
#include "heap/object.h"
#include "mutator/root.h"

#define STACK_ENTRIES 4096U
#define QUEUE_ENTRIES 8U
#define SLICE_BYTES ((size_t)METRO_INLINE_BLOCK_MAX_)
#define GREY_SPAN_COST 16

/* An object of up to SLICE_BYTES, with its block size; or a larger one, with IN_SLICES and the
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
    mtr_mark_totals totals;
    mtr_held_walk scopes;
    uint32_t root_span;
    uint32_t root_index;
    entry queue[QUEUE_ENTRIES];
    entry stack[STACK_ENTRIES];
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
}

mtr_mark_totals mtr_mark_result(void)
{
    marker.totals.held_cost = marker.scopes.cost;
    return marker.totals;
}

static inline void mark(mtr_block block)
{
    if (mtr_is_black(block))
        return;
    if (marker.depth == STACK_ENTRIES) {
        mtr_make_grey(block);
        return;
    }
    const size_t size = block.span->block_size;
    mtr_set_bit(block.span->marked, block.index);
    marker.totals.bytes += size;
    marker.stack[marker.depth++] =
        (entry){mtr_span_block(block.span, block.index), size <= SLICE_BYTES ? size : IN_SLICES};
}

/* If the program stores in the handle first, its value stands, and that is never a moved one. */
static mtr_block repoint(metro_handle *handle, mtr_block block, uintptr_t address)
{
    const uintptr_t moved = mtr_follow(block, address, false);
    if (moved == address)
        return block;
    if (!MTR_RULE(REPOINT_ATOMICALLY))
        atomic_store(&handle->metro_word_, moved);
    else if (MTR_RULE(REPOINT))
        atomic_compare_exchange_strong(&handle->metro_word_, &address, moved);
    return mtr_block_at(moved);
}

static inline void scan_handles(char *object, size_t from, size_t to)
{
    for (; from < to; from += sizeof(metro_handle)) {
        metro_handle *const handle = (metro_handle *)(void *)(object + from);
        const uintptr_t address = metro_load_(handle);
        if (!mtr_in_heap(address))
            continue;
        marker.totals.non_null_handles++;
        const mtr_block block = mtr_block_at(address);
        mark(mtr_is_moving(block.span) ? repoint(handle, block, address) : block);
    }
}

/* No object is flagged as copying while marking runs, and no forwarded one is ever marked. */
static inline uintptr_t read_header(char *object, size_t block_size)
{
    const uintptr_t header =
        atomic_load_explicit(mtr_header_of(object, block_size), memory_order_relaxed);
    if (!header || header % _Alignof(metro_type))
        mtr_report_dangling((uintptr_t)object);
    return header;
}

static inline size_t field_end(const metro_field *field, size_t object_size)
{
    return field->count == METRO_FLEXIBLE ? object_size
                                          : field->offset + field->count * sizeof(metro_handle);
}

/* Each scan returns the number of handles that it read. */
static inline size_t scan_whole(char *object, size_t block_size)
{
    const uintptr_t header = read_header(object, block_size);
    const metro_type *const type = mtr_header_type(header);
    marker.totals.slack_bytes += mtr_header_slack(header, block_size);
    const metro_field *const fields = type->fields;
    size_t bytes = 0;
    /* Backwards, so that the first field is the first to be popped. */
    for (size_t i = type->field_count; i-- > 0;) {
        const size_t end = field_end(&fields[i], block_size - sizeof(uintptr_t));
        scan_handles(object, fields[i].offset, end);
        bytes += end - fields[i].offset;
    }
    return bytes / sizeof(metro_handle);
}

static size_t scan_slice(char *object, size_t from)
{
    const mtr_span *const span = mtr_block_at((uintptr_t)object).span;
    const uintptr_t header = span->large_type ? 0 : read_header(object, span->block_size);
    const metro_type *const type = header ? mtr_header_type(header) : span->large_type;
    const size_t slack = header ? mtr_header_slack(header, span->block_size) : span->large_slack;
    const size_t size = span->block_size - slack - (header ? sizeof header : 0);
    marker.totals.slack_bytes += from ? 0 : slack;
    const size_t to = from + SLICE_BYTES;

    /* The rest goes under this slice's children, so that they do not pile up. */
    size_t rest = SIZE_MAX;
    for (size_t i = 0; i < type->field_count; i++)
        if (field_end(&type->fields[i], size) > to)
            rest = mtr_min(rest, mtr_max(type->fields[i].offset, to));
    if (rest != SIZE_MAX)
        marker.stack[marker.depth++] = (entry){object, IN_SLICES | rest};

    size_t bytes = 0;
    for (size_t i = 0; i < type->field_count; i++) {
        const size_t start = mtr_max(type->fields[i].offset, from);
        const size_t end = mtr_min(field_end(&type->fields[i], size), to);
        scan_handles(object, start, end);
        bytes += end > start ? end - start : 0;
    }
    return bytes / sizeof(metro_handle);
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

/* Stops at an object in slices, which is scanned straight from the stack: the entry that it leaves
 * is then sure to be free for the rest of it. */
static inline void fill_queue(void)
{
    while (marker.depth && marker.queue_tail - marker.queue_head < QUEUE_ENTRIES) {
        const entry top = marker.stack[marker.depth - 1];
        if (top.extent & IN_SLICES)
            return;
        marker.depth--;
        __builtin_prefetch(top.object);
        __builtin_prefetch(top.object + top.extent - 1);
        marker.queue[marker.queue_tail++ % QUEUE_ENTRIES] = top;
    }
}

bool mtr_mark_trace(int64_t budget)
{
    while (budget > 0) {
        fill_queue();
        size_t handles;
        if (marker.queue_head != marker.queue_tail) {
            const entry next = marker.queue[marker.queue_head++ % QUEUE_ENTRIES];
            handles = scan_whole(next.object, next.extent);
            marker.totals.objects++;
        } else if (marker.depth) {
            const entry next = marker.stack[--marker.depth];
            handles = scan_slice(next.object, next.extent & ~IN_SLICES);
            marker.totals.objects += next.extent == IN_SLICES;
        } else if (mark_grey_span(&budget)) {
            continue;
        } else {
            return true;
        }
        marker.totals.handles += handles;
        budget -= (int64_t)handles + 1;
    }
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
