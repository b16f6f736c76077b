/* Objects of every size and alignment are zeroed, aligned, and do not overlap. */
#include "api/common.h"

typedef struct table {
    long count;
    node_handle first;
    node_handle slots[];
} table;
METRO_TYPE(table, first, slots);

/* Its member starts before sizeof(text) does. */
typedef struct text {
    node_handle owner;
    char initial;
    char rest[];
} text;
METRO_TYPE(text, owner);

static void *new_bytes(size_t size)
{
    void *const object = metro_new_bytes(size);
    CHECK((uintptr_t)object % _Alignof(max_align_t) == 0);
    return object;
}

/* Bytes are aligned to 16, so only a type reaches the classes in between. */
static void *new_words(size_t size)
{
    static const metro_type words = {.name = "words", .alignment = 8};
    void *const object = metro_alloc_flex(&words, 0, 1, size);
    CHECK((uintptr_t)object % 8 == 0);
    return object;
}

/* Every object is left dirty, for a later one to find. */
static void try_size(void *(*allocate)(size_t), size_t size)
{
    METRO_SCOPE;
    void *objects[64];
    const size_t count = size <= 2 * KIB ? COUNT_OF(objects) : 3;
    for (size_t i = 0; i < count; i++) {
        objects[i] = allocate(size);
        if (!objects[i] || !is_zero(objects[i], size))
            tap_fail("an object of %zu bytes is NULL, or is not zeroed", size);
        write_pattern(objects[i], size, i);
    }
    metro_collect();
    for (size_t i = 0; i < count; i++)
        if (!has_pattern(objects[i], size, i))
            tap_fail("an object of %zu bytes was overwritten", size);
}

/* Classes are 8 bytes or an eighth apart. A block may have a header word, and padding. */
static void class_boundaries(void)
{
    START(.heap_limit = 16 * MIB, .schedule = METRO_SCHEDULE_CONCURRENT);
    static const size_t below[] = {16, 15, 8, 7, 0};
    size_t step = 8;
    for (size_t edge = 16; edge <= 256 * KIB; edge += step) {
        for (size_t i = 0; i < COUNT_OF(below); i++) {
            try_size(new_bytes, edge - below[i]);
            try_size(new_words, edge - below[i]);
        }
        try_size(new_bytes, edge + 1);
        step *= edge == 16 * step ? 2 : 1;
    }
    CHECK_CMP(stats().allocated_bytes, >, 4 * stats().heap_limit);
}

/* Free blocks between live ones are zeroed by another path than whole pages are. */
static void holes_are_zeroed(void)
{
    static blob_handle list;
    START(.heap_limit = 16 * MIB, .schedule = METRO_SCHEDULE_CONCURRENT);
    CHECK(metro_root_add(&list) == 0);
    for (size_t size = 24; size < 16 * KIB; size += size / 8) {
        size_t bytes = 0;
        for (int round = 0; round < 2; round++) {
            for (size_t added = 0; added < 64 * KIB; added += size, bytes += size)
                CHECK(push_blob(&list, size));
            bytes -= thin_blobs(&list, 2);
            metro_collect();
        }
        CHECK_CMP(check_blobs(&list), ==, bytes);
        metro_set(list, NULL);
    }
}

static void empty_objects(void)
{
    const void *const first = metro_new_bytes(0);
    const void *const second = metro_new_bytes(0);
    CHECK(first && second && first != second);
    CHECK_CMP(live_objects(), ==, 2);
}

static void flexible_bytes(void)
{
    static const size_t counts[] = {0, 1, 7, 8, 100, 2031, 2032, 40 * KIB, 3 * MIB + 1};
    static METRO_HANDLE(text) root;
    START(.stress = true);
    CHECK(metro_root_add(&root) == 0);
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        METRO_SCOPE;
        text *object = metro_new_flex(text, rest, counts[i]);
        CHECK(object && is_zero(object->rest, counts[i]));
        write_pattern(object->rest, counts[i], i);
        build_list(&object->owner, 2);
        metro_set(root, object);
        metro_scope_keep(NULL, 0);
        churn();
        object = metro_get(root);
        CHECK(has_pattern(object->rest, counts[i], i));
        check_list(&object->owner, 2);
    }
}

static void flexible_handles(void)
{
    const size_t counts[] = {0, 1, 3, 253, 254, 5000, 16381, 16382, SCALED(400000, 40000)};
    static METRO_HANDLE(table) root;
    START(.stress = true);
    CHECK(metro_root_add(&root) == 0);
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        METRO_SCOPE;
        table *object = metro_new_flex(table, slots, counts[i]);
        CHECK(object);
        metro_set(object->first, new_node(-1));
        for (size_t slot = 0; slot < counts[i]; slot++) {
            CHECK(!metro_get(object->slots[slot]));
            metro_set(object->slots[slot], new_node((long)slot));
        }
        metro_set(root, object);
        metro_scope_keep(NULL, 0);
        metro_collect();
        CHECK_CMP(live_objects(), ==, counts[i] + 3);
        object = metro_get(root);
        CHECK_CMP(metro_get(object->first)->value, ==, -1);
        for (size_t slot = 0; slot < counts[i]; slot++)
            CHECK_CMP(metro_get(object->slots[slot])->value, ==, slot);
    }
}

/* What every over-aligned type below starts with. */
typedef struct aligned {
    METRO_HANDLE(void) next;
    unsigned char data[24];
} aligned;

#define EACH_ALIGNMENT(X) \
    X(32) X(64) X(128) X(256) X(512) X(1024) X(2048) X(4096) X(8192) X(16384) X(32768) X(65536)

#define DEFINE_ALIGNED(n)         \
    typedef struct aligned_##n {  \
        _Alignas(n) aligned head; \
        unsigned char more[];     \
    } aligned_##n;                \
    METRO_TYPE(aligned_##n, head.next);
EACH_ALIGNMENT(DEFINE_ALIGNED)

static void *new_aligned(size_t alignment, size_t extra)
{
#define NEW_ALIGNED(n)    \
    if (alignment == (n)) \
        return extra ? metro_new_flex(aligned_##n, more, extra) : metro_new(aligned_##n);
    EACH_ALIGNMENT(NEW_ALIGNED)
    return NULL;
}

static void over_aligned(void)
{
    static METRO_HANDLE(void) list;
    START(.stress = true);
    CHECK(metro_root_add(&list) == 0);
    for (size_t alignment = 32; alignment <= 64 * KIB; alignment *= 2) {
        METRO_SCOPE;
        size_t count = 0;
        metro_set(list, NULL);
        /* Each multiple of the alignment falls in another size class. */
        for (; count < 60; count++) {
            METRO_SCOPE;
            aligned *const object = new_aligned(alignment, count / 3 * alignment);
            CHECK(object && is_zero(object->data, sizeof object->data));
            CHECK_CMP((uintptr_t)object % alignment, ==, 0);
            write_pattern(object->data, sizeof object->data + count / 3 * alignment, count);
            metro_set(object->next, metro_get(list));
            metro_set(list, object);
        }
        churn();
        for (const aligned *it = metro_get(list); it; it = metro_get(it->next)) {
            count--;
            CHECK_CMP((uintptr_t)it % alignment, ==, 0);
            CHECK(has_pattern(it->data, sizeof it->data + count / 3 * alignment, count));
        }
        CHECK_CMP(count, ==, 0);
    }
}

static void gigabytes(void)
{
    const size_t size = 5 * GIB + 1;
    CHECK(metro_init(NULL) == 0);
    if (stats().heap_limit < size + GIB)
        tap_skip("the machine has too little memory");
    {
        METRO_SCOPE;
        unsigned char *const start = metro_new_bytes(size);
        CHECK(start);
        for (size_t offset = 0; offset < size; offset += 64 * MIB) {
            CHECK(start[offset] == 0);
            start[offset] = (unsigned char)(offset / (64 * MIB) + 1);
        }
        metro_keep(start + size - 1);
        CHECK_CMP(live_objects(), ==, 1);
        CHECK_CMP(stats().live_bytes, >=, size);
        for (size_t offset = 0; offset < size; offset += 64 * MIB)
            CHECK_CMP(start[offset], ==, offset / (64 * MIB) + 1);
    }
    CHECK_CMP(live_objects(), ==, 0);
    CHECK_CMP(stats().resident_bytes, <, GIB / 4);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("both sides of every size class boundary", class_boundaries);
    tap_case("blocks between live ones are zeroed for reuse", holes_are_zeroed);
    tap_case("objects of no bytes are distinct", empty_objects);
    tap_case("a flexible array of bytes", flexible_bytes);
    tap_case("a flexible array of handles", flexible_handles);
    tap_case("types aligned to 32 bytes, up to 64 KiB", over_aligned);
    tap_case("a contiguous object of 5 GiB", gigabytes);
    return tap_end();
}
