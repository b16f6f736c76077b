#include "base/message.h"
#include "inspect/text.h"
#include "inspect/walk.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

/* The census, with its rows after it. */
typedef struct census_block {
    metro_census census;
    metro_census_row rows[];
} census_block;

/* One descriptor, of the several that a type may have. */
typedef struct descriptor {
    const metro_type *type;
    size_t row;
} descriptor;

typedef struct tally {
    census_block *block;
    size_t row_count;
    size_t room;
    void *descriptors;
} tally;

static int by_address(const void *a, const void *b)
{
    const uintptr_t left = (uintptr_t)((const descriptor *)a)->type;
    const uintptr_t right = (uintptr_t)((const descriptor *)b)->type;
    return (left > right) - (left < right);
}

static int largest_first(const void *a, const void *b)
{
    const metro_census_row *const left = a;
    const metro_census_row *const right = b;
    if (left->bytes != right->bytes)
        return left->bytes > right->bytes ? -1 : 1;
    return strcmp(mtr_printable(left->type->name).text, mtr_printable(right->type->name).text);
}

static bool make_room(tally *it)
{
    if (it->row_count < it->room)
        return true;
    it->room = 2 * it->room + 16;
    census_block *const block = realloc(it->block, sizeof *block + it->room * sizeof *block->rows);
    if (block)
        it->block = block;
    return block;
}

/* NULL if there is no memory. */
static metro_census_row *row_for(tally *it, const metro_type *type)
{
    descriptor *const *const known =
        tfind(&(descriptor){.type = type}, &it->descriptors, by_address);
    if (known)
        return &it->block->rows[(*known)->row];
    descriptor *const fresh = make_room(it) ? malloc(sizeof *fresh) : NULL;
    if (!fresh)
        return NULL;
    *fresh = (descriptor){type, type->metro_flags_ & MTR_TYPE_UNIQUE ? it->row_count : 0};
    if (!tsearch(fresh, &it->descriptors, by_address)) {
        free(fresh);
        return NULL;
    }
    while (fresh->row < it->row_count && !metro_type_equal(type, it->block->rows[fresh->row].type))
        fresh->row++;
    if (fresh->row == it->row_count)
        it->block->rows[it->row_count++] = (metro_census_row){.type = type};
    return &it->block->rows[fresh->row];
}

static bool count(tally *it, const mtr_walk *walk)
{
    if (!make_room(it))
        return false;
    const metro_type *last_type = NULL;
    metro_census_row *row = NULL;
    for (uint64_t position = 0; position < walk->reached; position++) {
        const mtr_block block = mtr_block_at((uintptr_t)mtr_walk_object(walk, position));
        const metro_type *const type = mtr_shape_of(block).type;
        row = type == last_type ? row : row_for(it, type);
        if (!row)
            return false;
        last_type = type;
        row->objects++;
        row->bytes += block.span->block_size;
    }
    return true;
}

static metro_census *finish(census_block *block, size_t row_count)
{
    qsort(block->rows, row_count, sizeof *block->rows, largest_first);
    block->census = (metro_census){0};
    for (metro_census_row *row = block->rows + row_count; row != block->rows;) {
        (--row)->next = block->census.first;
        block->census.first = row;
        block->census.objects += row->objects;
        block->census.bytes += row->bytes;
    }
    return &block->census;
}

metro_census *metro_census_take(void)
{
    mtr_walk walk = {.call = "metro_census_take"};
    tally it = {0};
    const bool is_walked = mtr_walk_run(&walk) == 0;
    const bool is_counted = is_walked && count(&it, &walk);
    mtr_walk_end(&walk);
    tdestroy(it.descriptors, free);
    if (is_counted)
        return finish(it.block, it.row_count);
    free(it.block);
    if (is_walked)
        mtr_fail(ENOMEM, "metro_census_take: no memory for the result");
    return NULL;
}

static bool print_row(int fd, uint64_t bytes, uint64_t objects, const char *name)
{
    return mtr_print_line(fd, "%14" PRIu64 " %12" PRIu64 "  %s\n", bytes, objects,
                          mtr_printable(name).text) >= 0;
}

int metro_census_print(int fd)
{
    metro_census *const census = metro_census_take();
    bool is_written = census && mtr_print_line(fd, "%14s %12s  type\n", "bytes", "objects") >= 0;
    for (const metro_census_row *row = is_written ? census->first : NULL; row && is_written;
         row = row->next)
        is_written = print_row(fd, row->bytes, row->objects, row->type->name);
    is_written = is_written && print_row(fd, census->bytes, census->objects, "in all");
    free(census);
    return is_written ? 0 : -1;
}
