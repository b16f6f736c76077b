/* A thread owns one span of each size class, and bumps through its runs of free blocks. It takes a
 * span inside a section, so the span's epoch is one that the collector has not yet left behind. */
#include "mutator/allocate.h"

#include "base/message.h"
#include "heap/object.h"
#include "heap/pages.h"
#include "heap/shadow.h"
#include "mutator/check/check.h"
#include "mutator/handshake.h"

#include <errno.h>

#define IMPOSSIBLE_SIZE ((size_t)1 << 62)

/* With no span, a cursor's `block` is the thread's streak. */
static void start_span(mtr_cursor *cursor, mtr_span *span, bool zeroed)
{
    span->streak = (uint8_t)cursor->block;
    /* A size that is seldom used may never touch the rest of its page. */
    if (zeroed && span->streak && span->page_count == 1)
        mtr_pages_populate(mtr_span_id(span), 1);
    *cursor = (mtr_cursor){mtr_span_id(span), 0, zeroed};
}

/* False if it has no follower. */
static bool finish_span(mtr_cursor *cursor, mtr_span *span)
{
    const bool is_followed = span->followers;
    cursor->span = 0;
    cursor->block = (uint16_t)mtr_min(span->streak + 1U, UINT8_MAX);
    mtr_span_retire(span);
    if (is_followed)
        start_span(cursor, span + 1, cursor->zeroed);
    return is_followed;
}

/* Moves on to the owned span's next run, and zeroes it. False if there is none. */
static bool next_run(mtr_thread *self, uint32_t size_class)
{
    mtr_cursor *const cursor = &self->cursors[size_class];
    if (!cursor->span)
        return false;
    mtr_span *span = &mtr_heap.spans[cursor->span];
    uint32_t first = mtr_span_find(span, cursor->block, false);
    if (first == span->block_count) {
        if (!finish_span(cursor, span++))
            return false;
        first = 0;
    }
    uint64_t end = mtr_span_find(span, first, true);
    /* In a span of several pages, a block at a time, so that zeroing costs what was asked for.
     * So too for ASan or Memcheck, to which the rest then stays free. */
    if (span->page_count > 1 || mtr_debugging(MTR_DEBUG_ACCESS))
        end = first + 1;
    else if (mtr_heap.meter_bytes)
        end = mtr_min(end, first + mtr_max(mtr_heap.meter_bytes / span->block_size, 1));
    cursor->block = (uint16_t)end;
    self->unreported_bytes += (end - first) * span->block_size;
    metro_run_ *const run = &self->shared.runs[size_class];
    *run = (metro_run_){mtr_span_block(span, first), mtr_span_block(span, cursor->block)};
    /* A free root cell is null already, and the root scan may be reading it. */
    mtr_blocks_reuse(run->next, (size_t)(run->end - run->next),
                     !cursor->zeroed && size_class != MTR_CLASS_ROOT);
    return true;
}

static bool take_span(mtr_thread *self, uint32_t size_class, uint64_t keep_free)
{
    bool zeroed;
    mtr_cursor *const cursor = &self->cursors[size_class];
    mtr_span *const span =
        mtr_span_take(size_class, mtr_epoch_of(self->phase), keep_free, cursor->block, &zeroed);
    if (span)
        start_span(cursor, span, zeroed);
    return span && next_run(self, size_class);
}

static bool has_run(const mtr_thread *self, uint32_t size_class)
{
    return self->shared.runs[size_class].next != self->shared.runs[size_class].end;
}

/* Ends the section. */
static void *bump(mtr_thread *self, const metro_type *type, size_t size, uint32_t size_class)
{
    const size_t block_size = mtr_class_block_size(size_class);
    const uintptr_t header =
        size == type->size ? (uintptr_t)type : metro_sized_header_(type, size, block_size);
    mtr_thread_need_slots(self, metro_top_(&self->shared), 1);
    return metro_bump_(&self->shared, &self->shared.runs[size_class], block_size, header);
}

static void *allocate_large(const mtr_request *request, uint64_t keep_free)
{
    /* Zeroing takes as long as the object is large, so it is done outside the section. */
    mtr_span *const span =
        mtr_large_create(request->type, request->size, request->alignment, keep_free);
    if (!span)
        return NULL;
    char *const object = mtr_span_block(span, 0);
    MTR_RACE_POINT(LARGE_CREATED);
    mtr_thread *const self = mtr_enter();
    metro_slot_ *const top = metro_top_(&self->shared);
    mtr_thread_need_slots(self, top, 1);
    self->unreported_bytes += span->block_size;
    mtr_large_publish(span, mtr_epoch_of(self->phase));
    metro_push_(&self->shared, top, object);
    mtr_leave(self);
    return object;
}

void *mtr_request_try(const mtr_request *request, uint64_t keep_free)
{
    const uint32_t size_class = request->size_class;
    if (size_class == MTR_CLASS_LARGE)
        return allocate_large(request, keep_free);
    mtr_thread *const self = mtr_enter();
    if (next_run(self, size_class) || take_span(self, size_class, keep_free))
        return bump(self, request->type, request->size, size_class);
    mtr_leave(self);
    return NULL;
}

/* Only a thread that has a span may read the heap's settings: the heap is then running. */
static bool must_report(const mtr_thread *self, uint32_t size_class)
{
    return !self->cursors[size_class].span ||
           (mtr_heap.meter_bytes && self->unreported_bytes >= mtr_heap.meter_bytes);
}

void *mtr_allocate_in_class(const metro_type *type, size_t size, uint32_t size_class)
{
    mtr_thread *const self = mtr_enter();
    if (has_run(self, size_class) || (!must_report(self, size_class) && next_run(self, size_class)))
        return bump(self, type, size, size_class);
    mtr_leave(self);
    return mtr_pace_request(&(mtr_request){type, size, 0, size_class, mtr_class_pages(size_class)});
}

void *mtr_allocate(const metro_type *type, size_t size, size_t alignment)
{
    size = mtr_min(size, IMPOSSIBLE_SIZE);
    /* A flexible member may end within the struct's own padding. */
    const size_t room = mtr_min(mtr_max(size, type->size), IMPOSSIBLE_SIZE);
    const size_t need = metro_block_need_(room, alignment);
    if (need <= MTR_BLOCK_MAX && alignment < MTR_PAGE_SIZE)
        return mtr_allocate_in_class(type, size, metro_class_of_(need));
    return mtr_pace_request(
        &(mtr_request){type, size, alignment, MTR_CLASS_LARGE, mtr_large_pages(room, alignment)});
}

bool mtr_could_fit(uint64_t bytes)
{
    return mtr_pace_request(&(mtr_request){.page_count = bytes / MTR_PAGE_SIZE});
}

/* Types made by METRO_TYPE are right by construction; this is for those made by hand. */
static bool is_valid(const metro_type *type)
{
    if (type && mtr_is_alignment(type->alignment))
        return true;
    mtr_fail(EINVAL, "the type is null, or its alignment is not a power of two up to 1 GiB");
    return false;
}

void *metro_alloc(const metro_type *type)
{
    MTR_CHECK_NEW("metro_new", type, NULL);
    return is_valid(type) ? mtr_allocate(type, type->size, type->alignment) : NULL;
}

void *metro_alloc_flex(const metro_type *type, size_t offset, size_t element_size, size_t count)
{
    MTR_CHECK_NEW("metro_new_flex", type, NULL);
    if (!is_valid(type))
        return NULL;
    size_t size;
    if (__builtin_mul_overflow(element_size, count, &size) ||
        __builtin_add_overflow(size, offset, &size))
        size = IMPOSSIBLE_SIZE;
    return mtr_allocate(type, size, type->alignment);
}

void *(metro_new_bytes)(size_t size)
{
    MTR_CHECK_NEW("metro_new_bytes", &metro_bytes_type_, NULL);
    return mtr_allocate(&metro_bytes_type_, size, METRO_BYTES_ALIGNMENT_);
}
