/* Each mistake stops under `check`, with a message that names the type, the field and the caller.
 */
#include "check/common.h"

#include <stdlib.h>
#include <string.h>

typedef struct careless {
    tree_handle named;
    tree_handle forgotten;
    tree_handle rest[];
} careless;
METRO_TYPE(careless, named, rest);

static tree_handle root, other_root, loose;
static tree statics;

/* `a` and `b` are held. `stale` was, and nothing is collected unless a case asks. */
static tree *a, *b, *stale;

static tree *plain_return(void)
{
    METRO_SCOPE;
    return new_tree(0);
}

#define STALE(expression) \
    __extension__({       \
        METRO_SCOPE;      \
        (expression);     \
    })

static void overwrite(void *to, const void *from)
{
    memcpy(to, from, sizeof(metro_handle));
}

static void do_nothing(void *object, void *data)
{
    (void)object, (void)data;
}

static void finish(void)
{
    tap_fail("the mistake was let through");
}

#define NOT_HELD "it is given an object of type tree, which is no longer held"
#define CHANGED " was changed without metro_set"

/* X(function, call, message, statements) */
/* clang-format off */
#define MISTAKES(X) \
    X(sets_a_missing_field, "metro_set", \
      "the handle at offset 8 of careless, after field `named`, is missing from METRO_TYPE", \
      metro_set(metro_new(careless)->forgotten, a)) \
    X(gets_a_missing_field, "metro_get", "the handle at offset 8 of careless", \
      metro_get(metro_new(careless)->forgotten)) \
    X(overruns_a_flexible_field, "metro_set", "field `rest[2]` of careless is past the end", \
      metro_set(metro_new_flex(careless, rest, 2)->rest[2], a)) \
    X(keeps_a_handle_in_bytes, "metro_set", \
      "the handle at offset 0 of bytes is in memory from metro_new_bytes", \
      metro_set(*(tree_handle *)metro_new_bytes(8), a)) \
    X(sets_a_static, "metro_set", "variable `loose` is in unregistered memory, where the " \
      "collector cannot see an object of type tree", metro_set(loose, a)) \
    X(sets_in_malloc, "metro_set", "the handle at 0x", \
      metro_set(((tree *)calloc(1, sizeof(tree)))->left, a)) \
    X(sets_a_removed_root, "metro_set", "variable `root` is in unregistered memory", \
      metro_root_remove(&root); metro_set(root, a)) \
    X(copies_to_a_static, "metro_copy", "variable `statics` is in unregistered memory", \
      metro_copy(tree, &statics, a)) \
    X(sets_a_weak_static, "metro_weak_set", \
      "the handle 32 bytes into variable `statics` is in unregistered memory", \
      metro_weak_set(statics.parent, a)) \
    X(reads_a_copied_struct, "metro_get", "variable `statics` is in unregistered memory", \
      memcpy(&statics, a, sizeof statics); metro_get(statics.left)) \
    X(stores_a_stale_pointer, "metro_set", "it stores an object of type tree, which is no " \
      "longer held, in field `more[2]` of tree", metro_set(a->more[2], stale)) \
    X(stores_a_freed_pointer, "metro_set", "it stores an object of type tree, which is no " \
      "longer held, in variable `root`", metro_collect(); metro_set(root, stale)) \
    X(stores_through_one, "metro_set", "field `left` of tree is in an object that is no longer", \
      metro_set(stale->left, a)) \
    X(reads_through_one, "metro_get", "field `more[1]` of tree is in an object that is no longer", \
      metro_get(stale->more[1])) \
    X(reads_through_a_freed_one, "metro_get", "field `extra` of tree is in an object that is no", \
      tree *const large = STALE((tree *)metro_alloc_flex(metro_type_of(tree), 200000, 0, 0)); \
      metro_collect(); metro_handle_get(&large->extra.metro_handle_)) \
    X(reads_a_reachable_one, "metro_get", "field `left` of tree is in an object that is no longer", \
      metro_get(STALE(({ metro_set(root, new_tree(1)); metro_get(root); }))->left)) \
    X(outlives_a_borrow, "metro_get", "field `left` of tree is in an object that is no longer", \
      STALE(metro_set(root, new_tree(1))); \
      const tree *const peeked = ({ METRO_BORROW; metro_peek(root); }); \
      METRO_BORROW; metro_get(peeked->left)) \
    X(outlives_a_pin, "metro_hash", NOT_HELD, \
      tree *const pinned = STALE(({ tree *const t = new_tree(1); metro_pin(t); t; })); \
      metro_hash(pinned); metro_unpin(pinned); metro_hash(pinned)) \
    X(outlives_keep, "metro_hold", NOT_HELD, metro_keep(a); metro_hold(b)) \
    X(keeps_one, "metro_keep or metro_return", NOT_HELD, metro_keep(a, stale)) \
    X(aims_at_one, "metro_aim", NOT_HELD, METRO_SCOPE; METRO_LOCAL(tree, t, stale); (void)t) \
    X(exchanges_one, "metro_exchange", "it stores an object of type tree", \
      metro_exchange(a->left, stale)) \
    X(expects_one, "metro_compare_and_swap", NOT_HELD, metro_compare_and_swap(a->left, stale, b)) \
    X(copies_one, "metro_copy", NOT_HELD, metro_copy(tree, a, stale)) \
    X(clones_one, "metro_clone", NOT_HELD, metro_clone(stale)) \
    X(casts_one, "metro_cast", NOT_HELD, metro_cast(tree, stale)) \
    X(pins_one, "metro_pin", NOT_HELD, metro_pin(stale)) \
    X(finalizes_one, "metro_finalizer_add", NOT_HELD, metro_finalizer_add(stale, do_nothing, 0)) \
    X(gets_weakly_through_one, "metro_weak_get", "field `parent` of tree is in an object", \
      metro_weak_get(stale->parent)) \
    X(maps_to_one, "metro_weak_map_set", NOT_HELD, \
      metro_weak_map_set(metro_weak_map_new(), a, stale)) \
    X(reads_a_stale_map, "metro_weak_map_get", "it is given an object of type weak map,", \
      metro_weak_map_get(STALE(metro_weak_map_new()), a)) \
    X(reads_a_stale_array, "metro_array_load", "it is given an object of type array,", \
      numbers *const values = STALE(metro_new_array(numbers, 5)); \
      (void)metro_array_load(values, 0)) \
    X(puts_one_in_an_array, "metro_array_set", "it stores an object of type tree, which is no " \
      "longer held, in field `elements[3]`", \
      metro_array_set(metro_new_array(forest, 5), 3, stale)) \
    X(assigns_a_handle, "metro_get", "field `left` of tree" CHANGED, \
      b->left.metro_type_ = a; metro_get(b->left)) \
    X(copies_a_struct, "metro_set", "field `left` of tree" CHANGED, \
      memcpy(b, a, sizeof *a); metro_set(b->left, NULL)) \
    X(clears_a_struct, "metro_peek", "field `left` of tree" CHANGED, \
      memset(a, 0, sizeof *a); METRO_BORROW; metro_peek(a->left)) \
    X(overwrites_an_element, "metro_array_get", "field `elements[0]` of array handles" CHANGED, \
      forest *const trees = metro_new_array(forest, 5); \
      overwrite(metro_array_chunk(trees, 0, &(size_t){0}), &a->left); metro_array_get(trees, 0)) \
    X(clears_a_root, "metro_get", \
      "variable `root`, a root since metro_root_add in set_up," CHANGED, \
      memset(&root, 0, sizeof root); metro_get(root)) \
    X(copies_a_root, "metro_get", \
      "variable `loose`" CHANGED ": it is a copy of the root that is variable `root`", \
      overwrite(&loose, &root); metro_get(loose)) \
    X(overwrites_a_root, "metro_root_remove", "variable `other_root`, a root since", \
      overwrite(&other_root, &root); metro_root_remove(&other_root)) \
    X(overwrites_a_root_struct, "metro_get", "field `left` of tree (variable `statics`), a root", \
      metro_root_add_struct(tree, &statics); memcpy(&statics, a, sizeof statics); \
      metro_get(statics.left)) \
    X(allocates_in_a_borrow, "metro_new", \
      "it allocates an object of type tree inside a METRO_BORROW", METRO_BORROW; metro_new(tree)) \
    X(adds_a_root_in_a_borrow, "metro_root_add", "it may allocate, and is inside a METRO_BORROW", \
      METRO_BORROW; metro_root_add(&loose)) \
    X(allocates_on_a_bare_fiber, "metro_new_array", \
      "it allocates an object of type array with no scope open", \
      metro_fiber_switch(metro_fiber_create(0)); metro_new_array(numbers, 1)) \
    X(peeks_with_no_borrow, "metro_peek", \
      "it peeks at field `left` of tree outside a METRO_BORROW", metro_peek(a->left)) \
    X(removes_a_root_twice, "metro_root_remove", \
      "variable `root` is removed twice; the first time was in removes_a_root_twice", \
      metro_root_remove(&root); metro_root_remove(&root)) \
    X(removes_a_struct_twice, "metro_root_remove_struct", \
      "field `left` of tree (variable `statics`) is removed twice", \
      metro_root_add_struct(tree, &statics); metro_root_remove_struct(tree, &statics); \
      metro_root_remove_struct(tree, &statics)) \
    X(removes_what_is_no_root, "metro_root_remove", "variable `loose` is not a root", \
      metro_root_remove(&loose))
/* clang-format on */

/* Few of these use their results. */
#pragma GCC diagnostic ignored "-Wunused-value"

#define DEFINE(function, call, message, ...)             \
    __attribute__((noinline)) static void function(void) \
    {                                                    \
        __VA_ARGS__;                                     \
        finish();                                        \
    }
MISTAKES(DEFINE)

__attribute__((noinline)) static void set_up(void)
{
    CHECK(metro_init(&(metro_config){.check = true}) == 0);
    CHECK(metro_root_add(&root) == 0 && metro_root_add(&other_root) == 0);
    metro_scope_open();
    a = new_tree(1);
    b = new_tree(2);
    metro_set(a->left, b);
    stale = plain_return();
}

static void (*mistake)(void);

static void make_mistake(void)
{
    set_up();
    mistake();
}

static void check_mistake(const char *name, void (*body)(void), const char *message)
{
    mistake = body;
    tap_case_aborts(name, make_mistake, message);
}

static void never_uses_the_changed_handle(void)
{
    overwrite(&b->more[1], &a->left);
    metro_collect();
}

/* When optimized, this jumps to the slow path, which returns to the caller. */
__attribute__((noinline)) static void ends_with_the_mistake(tree *parent)
{
    metro_set(parent->left, stale);
}

static void calls_it(void)
{
    ends_with_the_mistake(a);
    finish();
}

__attribute__((noinline)) static void starts_the_heap_with_no_scope(void)
{
    setenv("METRO_CONF", "check:true", 1);
    metro_new(tree);
    finish();
}

static bool is_poison(const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if (((const volatile unsigned char *)bytes)[i] != 0xdb)
            return false;
    return true;
}

static void freed_blocks_are_poisoned(void)
{
    if (TAP_SANITIZED)
        tap_skip("it reads freed memory");
    CHECK(metro_init(&(metro_config){.check = true, .heap_limit = 8 << 20, .prefault = true}) == 0);
    METRO_SCOPE;
    const size_t sizes[] = {8, 5000, 300000};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        const void *const freed = STALE(metro_new_bytes(sizes[i]));
        metro_collect();
        CHECK(is_poison(freed, sizes[i]));
    }
}

#define RUN(function, call, message, ...) \
    check_mistake(#function, function, "check: " call " in " #function ": " message);

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    MISTAKES(RUN)
    check_mistake("the collector finds a changed handle", never_uses_the_changed_handle,
                  "check: the collector finds that field `more[1]` of tree" CHANGED);
    check_mistake("a tail call is traced to its function", calls_it,
                  "check: metro_set in ends_with_the_mistake: ");
    check_mistake("the module and offset are given", reads_through_one, "mistakes+0x");
    tap_case_aborts("the allocation that starts the heap is checked", starts_the_heap_with_no_scope,
                    "check: metro_new in starts_the_heap_with_no_scope: it allocates an object of "
                    "type tree with no scope open");
    tap_case("freed blocks are poisoned whole", freed_blocks_are_poisoned);
    return tap_end();
}
