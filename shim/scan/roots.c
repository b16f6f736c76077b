/* Every register and every page that the program has written is a root, unless it is known to be
 * dead. So globals, TLS, thread keys, the loader's tables, coroutine stacks and private arenas need
 * no case of their own, and a mistake hides a leak rather than invents one.
 *
 * Known to be dead: the shim's reservation, data and TLS; a thread's stack below its frames; and
 * what glibc keeps of an ended thread. */
#include "scan/roots.h"

#include "base/lock.h"
#include "base/memory.h"
#include "base/rules.h"
#include "scan/mark.h"
#include "scan/stop.h"
#include "scan/threads.h"
#include "stacks/modules.h"
#include "stacks/rules.h"

/* Reading a hole in shared memory fills it. */
#define LARGEST_SHARED_READ_WHOLE (64 * MTR_MIB)
/* Set in a thread's descriptor once it has been joined, or has ended detached. */
#define THREAD_TERMINATED 0x20

extern void *const first_stack_end __asm__("__libc_stack_end");

static mtr_range own_image;
static mtr_range own_tls; /* relative to a thread pointer */
static uintptr_t first_thread_pointer;
static const uint32_t *thread_flags_field; /* its bits, count and offset, as debuggers read them */
static mtr_vector regions = {.zone = &mtr_space.tables};

static mtr_roots *filling;

static int find_own_tls(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (!mtr_range_has(own_image, (uintptr_t)object->dlpi_phdr))
        return 0;
    const uintptr_t start = (uintptr_t)object->dlpi_tls_data - mtr_thread_pointer();
    for (size_t i = 0; object->dlpi_tls_data && i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_TLS)
            own_tls = (mtr_range){start, start + object->dlpi_phdr[i].p_memsz};
    return 1;
}

void mtr_roots_start(void)
{
    own_image = mtr_object_range((uintptr_t)&own_image);
    dl_iterate_phdr(find_own_tls, NULL);
    first_thread_pointer = mtr_thread_pointer();
    thread_flags_field = dlsym(RTLD_NEXT, "_thread_db_pthread_cancelhandling");
}

bool mtr_roots_register(mtr_range range)
{
    mtr_lock_take(&mtr_tables_lock);
    const bool added = mtr_vector_push(&regions, &range, sizeof range);
    mtr_lock_release(&mtr_tables_lock);
    return added;
}

bool mtr_roots_unregister(mtr_range range)
{
    bool found = false;
    mtr_lock_take(&mtr_tables_lock);
    mtr_range *const known = regions.items;
    for (size_t i = 0; !found && i < regions.count; i++)
        if ((found = known[i].start == range.start && known[i].end == range.end))
            known[i] = known[--regions.count];
    mtr_lock_release(&mtr_tables_lock);
    return found;
}

static void leave_out(uintptr_t start, uintptr_t end)
{
    const mtr_range range = {start, end};
    if (start >= end ||
        !(filling->is_whole &= mtr_vector_push(&filling->dead, &range, sizeof range)))
        return;
    mtr_range *const all = filling->dead.items;
    size_t i = filling->dead.count - 1;
    for (; i && all[i - 1].start > start; i--)
        all[i] = all[i - 1];
    all[i] = range;
}

/* Moves from an alternate signal stack to the frame that the signal interrupted. */
static bool leave_signal_stack(mtr_frame *frame, const mtr_vector *mappings)
{
    const mtr_mapping *const mapping = mtr_mapping_containing(mappings, frame->sp);
    while (mapping && mapping->is_plain) {
        const mtr_rule rule = mtr_rule_for(frame->ip);
        if (!mtr_frame_step_within(mapping->range, frame, rule))
            return false;
        if (rule.kind == MTR_RULE_SIGNAL)
            return true;
    }
    return false;
}

/* A record may be that of a larger stack that had the same top, and the rest of whose place is now
 * the program's. So only the mapping that holds `inside` is taken for stack. */
static void leave_out_below(const mtr_thread_stack *stack, uintptr_t inside, uintptr_t end,
                            const mtr_vector *mappings)
{
    const mtr_mapping *const mapping = mtr_mapping_containing(mappings, inside);
    if (!MTR_RULE(STACKS_END_WITH_THEIR_MAPPING))
        leave_out(stack->range.start, end);
    else if (mapping)
        leave_out(mtr_range_within(stack->range, mapping->range).start, end);
}

/* A coroutine's stack or a signal stack can be an array within the thread's own stack, and then
 * live frames lie below the stack pointer. Not so if the frames rise all the way to the base. */
static void leave_out_dead_frames(const mtr_stopped_thread *thread, const mtr_thread_stack *stack,
                                  const mtr_vector *mappings)
{
    mtr_frame frame = thread->frame;
    uintptr_t lowest_live = thread->lowest_live;
    if (!mtr_range_has(stack->range, frame.sp)) {
        if (!leave_signal_stack(&frame, mappings))
            return;
        lowest_live = frame.sp - MTR_RED_ZONE;
    }
    while (frame.sp < stack->base) {
        const uintptr_t sp = frame.sp;
        if (!mtr_frame_step_within(stack->range, &frame, mtr_rule_for(frame.ip)) || frame.sp <= sp)
            return;
    }
    if (mtr_range_has(stack->range, frame.sp))
        leave_out_below(stack, lowest_live, lowest_live, mappings);
}

static const mtr_stopped_thread *thread_on(const mtr_vector *threads, const mtr_thread_stack *stack)
{
    const mtr_stopped_thread *const all = threads->items;
    for (size_t i = 0; i < threads->count; i++)
        if (all[i].thread_pointer == stack->thread_pointer)
            return &all[i];
    return NULL;
}

static void keep_unscanned(const uintptr_t *words, size_t count)
{
    mtr_block block;
    for (size_t i = 0; i < count; i++)
        if (mtr_word_points_to(words[i], &block))
            mtr_mark_block(&block, false);
}

static void leave_out_ended(const mtr_thread_stack *stack, const mtr_vector *mappings)
{
    /* The ABI has a descriptor begin with its own address, then that of its dynamic TLS vector. If
     * it does not, the stack has been unmapped, and the place may be the program's by now. */
    uintptr_t head[2];
    if (stack->is_programs || !mtr_peek(stack->thread_pointer, head, sizeof head) ||
        head[0] != stack->thread_pointer)
        return;
    /* glibc frees these when it reuses the stack. What the thread left in them is lost. */
    mtr_block vector;
    if (mtr_word_points_to(head[1], &vector)) {
        mtr_mark_block(&vector, false);
        mtr_span_read(mtr_span_of_block(&vector), keep_unscanned);
    }
    /* Until it is joined, the descriptor holds the thread's result. */
    uint32_t flags = 0;
    if (thread_flags_field)
        mtr_peek(stack->thread_pointer + thread_flags_field[2], &flags, sizeof flags);
    leave_out_below(stack, stack->thread_pointer,
                    flags & THREAD_TERMINATED ? stack->range.end : stack->thread_pointer, mappings);
}

static void leave_out_stacks(const mtr_vector *threads, const mtr_vector *mappings)
{
    const uintptr_t first_end = (uintptr_t)first_stack_end;
    const mtr_mapping *const mapping = mtr_mapping_containing(mappings, first_end);
    if (mapping) {
        /* _start pushes two words before it calls into libc. */
        const mtr_thread_stack first = {first_thread_pointer, mapping->range, first_end - 64,
                                        false};
        const mtr_stopped_thread *const thread = thread_on(threads, &first);
        if (thread)
            leave_out_dead_frames(thread, &first, mappings);
        else if (!mtr_heap.generation)
            leave_out(first.range.start, first_end);
    }
    size_t count;
    const mtr_thread_stack *const stacks = mtr_thread_stacks(&count);
    for (size_t i = 0; i < count; i++) {
        const mtr_stopped_thread *const thread = thread_on(threads, &stacks[i]);
        if (thread)
            leave_out_dead_frames(thread, &stacks[i], mappings);
        else
            leave_out_ended(&stacks[i], mappings);
    }
}

static void add_root(mtr_range range, mtr_access access, const mtr_mapping *mapping)
{
    const mtr_root root = {{range, access}, mapping};
    if (range.start < range.end)
        filling->is_whole &= mtr_vector_push(&filling->found, &root, sizeof root);
}

static void add_mapping(const mtr_mapping *mapping)
{
    const uintptr_t end = mapping->range.end;
    uintptr_t at = mapping->range.start;
    mtr_access access = MTR_ACCESS_WRITTEN;
    if (mapping->is_shared)
        access = end - at > LARGEST_SHARED_READ_WHOLE ? MTR_ACCESS_RESIDENT : MTR_ACCESS_ANY;
    const mtr_range *const all = filling->dead.items;
    for (size_t i = 0; i < filling->dead.count && all[i].start < end; i++) {
        add_root((mtr_range){at, all[i].start}, access, mapping);
        at = all[i].end > at ? all[i].end : at;
    }
    add_root((mtr_range){at, end}, access, mapping);
}

static void add_regions(const mtr_vector *mappings)
{
    const mtr_range *const named = regions.items;
    const mtr_mapping *const all = mappings->items;
    for (size_t i = 0; i < regions.count; i++) {
        for (size_t j = 0; j < mappings->count; j++)
            if (all[j].may_point || all[j].is_shared)
                add_root(mtr_range_within(named[i], all[j].range),
                         all[j].is_shared ? MTR_ACCESS_ANY : MTR_ACCESS_WRITTEN, NULL);
    }
}

bool mtr_roots_list(mtr_roots *roots, const mtr_vector *threads, const mtr_vector *mappings)
{
    filling = roots;
    roots->found.zone = roots->dead.zone = &mtr_space.scratch;
    roots->found.count = roots->dead.count = 0;
    roots->is_whole = true;
    leave_out(mtr_space.whole.start, mtr_space.whole.end);
    leave_out(own_image.start, own_image.end);
    leave_out_stacks(threads, mappings);

    const mtr_stopped_thread *const stopped = threads->items;
    for (size_t i = 0; i < threads->count; i++) {
        leave_out(stopped[i].thread_pointer + own_tls.start,
                  stopped[i].thread_pointer + own_tls.end);
        const mtr_registers *const registers = &stopped[i].registers;
        if (MTR_RULE(REGISTERS_ARE_ROOTS))
            add_root((mtr_range){(uintptr_t)registers, (uintptr_t)(registers + 1)},
                     MTR_ACCESS_DIRECT, NULL);
    }
    const mtr_mapping *const all = mappings->items;
    for (size_t i = 0; i < mappings->count; i++)
        if (all[i].may_point)
            add_mapping(&all[i]);
    add_regions(mappings);
    return roots->is_whole;
}
