#include "base/message.h"
#include "heap/reference_types.h"
#include "inspect/text.h"
#include "inspect/walk.h"
#include "mutator/barrier.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* The handles in each spine and each chunk of an array. */
#define ARRAY_FAN_OUT (METRO_MAX_ELEMENT / sizeof(metro_handle))

typedef struct path_block {
    metro_path path;
    metro_path_step steps[];
} path_block;

/* The collector treats these two specially, so their types leave them out. */
static const metro_field finalized_field = {offsetof(metro_finalizer, object), 1, "object"};
static const metro_field value_field = {offsetof(mtr_ephemeron, value), 1, "value"};

static bool is_origin(mtr_link link)
{
    return link.offset & MTR_LINK_ORIGIN;
}

/* The step that leaves the object at `position` by the handle at `offset`. */
static metro_path_step step_from(const mtr_walk *walk, uint64_t position, size_t offset)
{
    metro_path_step step = {.object = mtr_walk_object(walk, position)};
    step.type = mtr_shape_of(mtr_block_at((uintptr_t)step.object)).type;
    if (offset == SIZE_MAX)
        return step;
    step.field = mtr_field_at(step.type, offset);
    if (!step.field)
        step.field = step.type == &mtr_finalizer_type ? &finalized_field : &value_field;
    step.index = (offset - step.field->offset) / sizeof(metro_handle);
    return step;
}

/* The parts of an array or a weak map become one step with it. Returns the steps that are left. */
static size_t merge_parts(metro_path_step *steps, size_t length)
{
    size_t kept = 1;
    for (size_t i = 1; i < length; i++) {
        metro_path_step *const whole = &steps[kept - 1];
        if (!(steps[i].type->metro_flags_ & MTR_TYPE_PART) || !steps[i].field ||
            !(whole->type->metro_flags_ & MTR_TYPE_OPAQUE))
            steps[kept++] = steps[i];
        else if (steps[i].field->count == METRO_FLEXIBLE)
            whole->index = whole->index * ARRAY_FAN_OUT + steps[i].index;
    }
    return kept;
}

static metro_path *trace_back(const mtr_walk *walk)
{
    size_t length = 1;
    mtr_link link = mtr_walk_link(walk, walk->reached - 1);
    for (; !is_origin(link); link = mtr_walk_link(walk, link.from))
        length++;
    path_block *const block = malloc(sizeof *block + length * sizeof *block->steps);
    if (!block) {
        mtr_fail(ENOMEM, "%s: no memory for a path of %zu objects", walk->call, length);
        return NULL;
    }
    const metro_origin kind = (metro_origin)(link.offset - MTR_LINK_ORIGIN);
    block->path = (metro_path){
        .origin = kind,
        .thread = kind == METRO_ORIGIN_THREAD ? (int32_t)link.from : 0,
        .root = kind == METRO_ORIGIN_ROOT ? (const void *)link.from : NULL,
        .fiber = kind == METRO_ORIGIN_FIBER ? (metro_fiber *)link.from : NULL,
        .first = block->steps,
    };
    link = (mtr_link){walk->reached - 1, SIZE_MAX};
    for (size_t i = length; i-- > 0; link = mtr_walk_link(walk, link.from))
        block->steps[i] = step_from(walk, link.from, link.offset);
    block->path.length = merge_parts(block->steps, length);
    for (size_t i = 1; i < block->path.length; i++)
        block->steps[i - 1].next = &block->steps[i];
    return &block->path;
}

static metro_path *find(mtr_walk *walk, const void *object)
{
    if (!mtr_is_object(object)) {
        mtr_fail(EINVAL, "%s: %p is not in the heap", walk->call, object);
        return NULL;
    }
    const mtr_block block = mtr_block_at((uintptr_t)object);
    walk->goal = (uintptr_t)mtr_span_block(block.span, block.index);
    return mtr_walk_run(walk) == 0 ? trace_back(walk) : NULL;
}

static bool hold_steps(const metro_path *path)
{
    mtr_thread *self = mtr_self();
    if (path->length >
        self->stack->capacity - (size_t)(metro_top_(&self->shared) - self->stack->slots)) {
        mtr_fail(E2BIG,
                 "metro_path_find: the path has %zu objects, which is more than this scope "
                 "can hold; metro_path_print needs no room",
                 path->length);
        return false;
    }
    for (const metro_path_step *step = path->first; step; step = step->next) {
        self = mtr_enter();
        mtr_barrier_hold(self, step->object);
        mtr_barrier_take(self, (uintptr_t)step->object);
        mtr_leave(self);
    }
    return true;
}

metro_path *metro_path_find(const void *p)
{
    mtr_walk walk = {.call = "metro_path_find"};
    MTR_CHECK_HELD(walk.call, p);
    metro_path *path = find(&walk, p);
    if (path && !hold_steps(path)) {
        free(path);
        path = NULL;
    }
    mtr_walk_end(&walk);
    return path;
}

static int print_origin(int fd, const metro_path *path)
{
    switch (path->origin) {
    case METRO_ORIGIN_ROOT:
        return mtr_print_line(fd, "a root, %s, leads to\n",
                              mtr_printable(mtr_name_root(path->root).text).text);
    case METRO_ORIGIN_PIN:
        return mtr_print_line(fd, "a pin holds\n");
    case METRO_ORIGIN_FINALIZER:
        return mtr_print_line(fd, "a finalizer that has not run holds\n");
    case METRO_ORIGIN_THREAD:
        return mtr_print_line(fd, "a scope of thread %" PRId32 " holds\n", path->thread);
    case METRO_ORIGIN_FIBER:
        return mtr_print_line(fd, "a scope of the fiber at %p holds\n", (void *)path->fiber);
    default:
        return mtr_print_line(fd, "only the caller's own scopes hold\n");
    }
}

static bool are_alike(const metro_path_step *a, const metro_path_step *b)
{
    return b && a->field && b->field && a->field->offset == b->field->offset &&
           a->index == b->index && metro_type_equal(a->type, b->type);
}

/* `repeats` more steps like it follow. */
static int print_step(int fd, const metro_path_step *step, size_t repeats)
{
    char index[32] = "";
    char more[64] = "";
    const bool is_array = step->type->metro_flags_ & MTR_TYPE_ARRAY;
    if (step->field && (step->field->count > 1 || is_array))
        (void)snprintf(index, sizeof index, "[%zu]", step->index);
    if (repeats)
        (void)snprintf(more, sizeof more, ", and %zu more like it", repeats);
    return mtr_print_line(fd, "  %s at %p%s%s%s%s\n", mtr_printable(step->type->name).text,
                          step->object, step->field ? ", by " : "",
                          step->field ? mtr_printable(step->field->name).text : "", index, more);
}

int metro_path_print(const void *p, int fd)
{
    mtr_walk walk = {.call = "metro_path_print"};
    MTR_CHECK_HELD(walk.call, p);
    metro_path *const path = find(&walk, p);
    mtr_walk_end(&walk);
    bool is_written = path && print_origin(fd, path) >= 0;
    for (const metro_path_step *step = is_written ? path->first : NULL; step && is_written;) {
        const metro_path_step *const first = step;
        size_t repeats = 0;
        for (step = step->next; are_alike(first, step); step = step->next)
            repeats++;
        is_written = print_step(fd, first, repeats) >= 0;
    }
    free(path);
    return is_written ? 0 : -1;
}
