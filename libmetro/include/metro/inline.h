/* The inline paths of metro.h. Include <metro.h>, not this file.
 *
 * Each operation is a tiny critical section: say "inside", read the gate, act, say "outside". When
 * the gate asks for a barrier or a handshake, the operation starts again in the exported function,
 * which ends the section. Programs compile this layout in: a change to it changes the soname.
 * The functions are compiled as C++ too. */
#ifndef METRO_INLINE_H
#define METRO_INLINE_H

#include <metro/functions.h>

#ifdef __cplusplus
#define METRO_ORDER_relaxed_ __ATOMIC_RELAXED
#define METRO_ORDER_acquire_ __ATOMIC_ACQUIRE
#define METRO_ORDER_release_ __ATOMIC_RELEASE
#define METRO_LOAD_(place, order) __atomic_load_n(place, METRO_ORDER_##order##_)
#define METRO_STORE_(place, value, order) __atomic_store_n(place, value, METRO_ORDER_##order##_)
#else
#include <stdatomic.h>
#define METRO_LOAD_(place, order) atomic_load_explicit(place, memory_order_##order)
#define METRO_STORE_(place, value, order) atomic_store_explicit(place, value, memory_order_##order)
#endif

#define METRO_INLINE_ static inline __attribute__((always_inline, unused))
#define METRO_RARELY_(condition) __builtin_expect(!!(condition), 0)

/* Where Metro's own tests preempt a thread. */
#ifndef METRO_RACE_POINT_
#define METRO_RACE_POINT_() ((void)0)
#endif

/* Bits of the gate: the operations that must take their slow path. */
enum {
    METRO_SLOW_NEW_ = 1,
    METRO_SLOW_GET_ = 2,
    METRO_SLOW_SET_ = 4,
    METRO_SLOW_PEEK_ = 8,
    METRO_SLOW_HOLD_ = 16,
    METRO_SLOW_BORROW_ = 32,
    METRO_SLOW_OVERWRITE_ = 64, /* a set, if the handle is not null */
};

enum {
    METRO_CLASS_COUNT_ = 97,
    METRO_INLINE_BLOCK_MAX_ = 2048,
};

/* Adjacent free blocks of one size, already zeroed. */
typedef struct metro_run_ {
    char *next;
    char *end;
} metro_run_;

typedef METRO_ATOMIC_(const void *) metro_slot_;

/* The owner thread writes all of this; the collector writes only the gate. */
typedef struct metro_thread_ {
    METRO_ATOMIC_(uint32_t) gate;
    METRO_ATOMIC_(uint32_t) inside;
    METRO_ATOMIC_(uint32_t) borrows;
    METRO_ATOMIC_(metro_slot_ *) top; /* past the last held pointer */
    metro_slot_ *base;                /* the current scope's first slot; null outside any scope */
    metro_slot_ *limit;               /* null until the thread is attached */
    metro_run_ runs[METRO_CLASS_COUNT_];
} metro_thread_;

/* Never null: before a thread attaches, it points to a record whose gate is shut. */
METRO_API_ __thread metro_thread_ *metro_self_ __attribute__((tls_model("initial-exec")));
METRO_API_ metro_thread_ *metro_attach_(void);

/* metro_self_, read afresh. A compiler may keep a thread-local's address across a call, and a fiber
 * may return from that call in another thread. */
METRO_INLINE_ metro_thread_ *metro_current_(void)
{
    metro_thread_ *self;
#if defined(__x86_64__)
    uintptr_t offset;
    __asm__("mov{q metro_self_@gottpoff(%%rip), %0| %0, QWORD PTR metro_self_@gottpoff[rip]}"
            : "=r"(offset));
    __asm__ volatile("mov{q %%fs:(%1), %0| %0, QWORD PTR fs:[%1]}"
                     : "=r"(self)
                     : "r"(offset)
                     : "memory");
#elif defined(__aarch64__)
    uintptr_t offset;
    __asm__("adrp %0, :gottprel:metro_self_\n\tldr %0, [%0, #:gottprel_lo12:metro_self_]"
            : "=r"(offset));
    __asm__ volatile("mrs %0, tpidr_el0\n\tldr %0, [%0, %1]"
                     : "=&r"(self)
                     : "r"(offset)
                     : "memory");
#else
    self = metro_self_;
#endif
    return self;
}

METRO_INLINE_ metro_thread_ *metro_attached_(void)
{
    metro_thread_ *const self = metro_current_();
    return METRO_RARELY_(!self->limit) ? metro_attach_() : self;
}

METRO_INLINE_ void *metro_unconst_(const void *object)
{
    const union {
        const void *in;
        void *out;
    } pointer = {object};
    return pointer.out;
}

METRO_INLINE_ uint32_t metro_gate_(metro_thread_ *self)
{
    /* Pairs with the collector's membarrier: it sees us inside, or we see its gate. */
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    const uint32_t gate = METRO_LOAD_(&self->gate, relaxed);
    METRO_RACE_POINT_();
    return gate;
}

METRO_INLINE_ uint32_t metro_enter_(metro_thread_ *self)
{
    METRO_STORE_(&self->inside, 1, relaxed);
    METRO_RACE_POINT_();
    return metro_gate_(self);
}

METRO_INLINE_ void metro_leave_(metro_thread_ *self)
{
    METRO_RACE_POINT_();
    /* Pairs with the handshake's acquire, which then sees all that the section did. */
    METRO_STORE_(&self->inside, 0, release);
}

METRO_INLINE_ metro_slot_ *metro_top_(metro_thread_ *self)
{
    return METRO_LOAD_(&self->top, relaxed);
}

/* Both stores pair with the scope scan's acquires: when it finds that a pointer was dropped, it
 * sees every write made through it. */
METRO_INLINE_ void metro_cut_(metro_thread_ *self, metro_slot_ *top)
{
    METRO_STORE_(&self->top, top, release);
}

METRO_INLINE_ void metro_fill_(metro_slot_ *slot, const void *object)
{
    METRO_RACE_POINT_();
    METRO_STORE_(slot, object, release);
    METRO_RACE_POINT_();
}

METRO_INLINE_ void metro_push_(metro_thread_ *self, metro_slot_ *top, const void *object)
{
    metro_fill_(top, object);
    metro_cut_(self, top + 1);
}

/* Pairs with the release in metro_set, so the object is seen as its storer left it. */
METRO_INLINE_ uintptr_t metro_load_(const metro_handle *handle)
{
    return METRO_LOAD_(&((metro_handle *)metro_unconst_(handle))->metro_word_, acquire);
}

/* A root's word has the top bit set, and leads to a cell in the heap that has the pointer. */
METRO_INLINE_ bool metro_is_indirect_(uintptr_t word)
{
    return (intptr_t)word < 0;
}

/* An integer's word has the next bit set, and 62 bits of value. */
#define METRO_INT_BIT_ ((uintptr_t)1 << 62)

METRO_INLINE_ void *metro_inline_from_int_(int64_t value)
{
    if (METRO_RARELY_((uint64_t)value + METRO_INT_BIT_ / 2 >= METRO_INT_BIT_))
        return metro_from_int(value);
    return (void *)(((uintptr_t)value & (METRO_INT_BIT_ - 1)) | METRO_INT_BIT_);
}

METRO_INLINE_ bool metro_inline_is_int_(const void *value)
{
    return (uintptr_t)value & METRO_INT_BIT_;
}

METRO_INLINE_ int64_t metro_inline_to_int_(const void *value)
{
    return (int64_t)((uintptr_t)value << 2) >> 2;
}

/* Size classes are 8 bytes apart up to 128, and eight to each doubling from there. */
METRO_INLINE_ unsigned metro_class_of_(size_t bytes)
{
    if (bytes <= 128)
        return bytes <= 16 ? 2 : (unsigned)(bytes + 7) / 8;
    const unsigned shift = 60 - (unsigned)__builtin_clzll(bytes - 1);
    return (shift - 3) * 8 + (unsigned)((bytes - 1) >> shift) + 1;
}

METRO_INLINE_ size_t metro_class_size_(unsigned size_class)
{
    if (size_class <= 16)
        return (size_t)size_class * 8;
    return (size_t)((size_class - 1) % 8 + 9) << ((size_class - 1) / 8 + 2);
}

/* The object and its header word, rounded so that every block of the class is aligned. */
METRO_INLINE_ size_t metro_block_need_(size_t size, size_t alignment)
{
    return (size + sizeof(uintptr_t) + alignment - 1) & ~(alignment - 1);
}

/* Takes the run's next block. The header is the block's last word. */
METRO_INLINE_ void *metro_bump_(metro_thread_ *self, metro_run_ *run, size_t block_size,
                                uintptr_t header)
{
    char *const object = run->next;
    metro_slot_ *const top = metro_top_(self);
    run->next = object + block_size;
    METRO_STORE_((METRO_ATOMIC_(uintptr_t) *)(void *)(object + block_size) - 1, header, relaxed);
    metro_push_(self, top, object);
    metro_leave_(self);
    if (!object)
        __builtin_unreachable();
    return object;
}

/* Starts a section. NULL if the slow path must go on with it. */
METRO_INLINE_ metro_run_ *metro_enter_run_(metro_thread_ *self, unsigned size_class)
{
    metro_run_ *const run = &self->runs[size_class];
    if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_NEW_) ||
        METRO_RARELY_(run->next == run->end) || METRO_RARELY_(metro_top_(self) == self->limit))
        return NULL;
    return run;
}

METRO_INLINE_ void *metro_inline_new_(const metro_type *type, size_t size, size_t alignment)
{
    const size_t need = metro_block_need_(size, alignment);
    if (need > METRO_INLINE_BLOCK_MAX_)
        return metro_alloc(type);
    const unsigned size_class = metro_class_of_(need);
    metro_thread_ *const self = metro_current_();
    metro_run_ *const run = metro_enter_run_(self, size_class);
    if (METRO_RARELY_(!run))
        return metro_alloc(type);
    return metro_bump_(self, run, metro_class_size_(size_class), (uintptr_t)type);
}

/* Where the type does not give the size, the header has the unused bytes too, plus one. */
#define METRO_SLACK_SHIFT_ 48

METRO_INLINE_ uintptr_t metro_sized_header_(const metro_type *type, size_t size, size_t block_size)
{
    return (uintptr_t)type | (block_size - sizeof(uintptr_t) - size + 1) << METRO_SLACK_SHIFT_;
}

/* NULL if the slow path must go on with it. */
METRO_INLINE_ void *metro_bump_sized_(const metro_type *type, size_t size, size_t need)
{
    const unsigned size_class = metro_class_of_(need);
    const size_t block_size = metro_class_size_(size_class);
    metro_thread_ *const self = metro_current_();
    metro_run_ *const run = metro_enter_run_(self, size_class);
    if (METRO_RARELY_(!run))
        return NULL;
    return metro_bump_(self, run, block_size, metro_sized_header_(type, size, block_size));
}

METRO_INLINE_ void *metro_inline_new_flex_(const metro_type *type, size_t least, size_t alignment,
                                           size_t offset, size_t element_size, size_t count)
{
    const size_t size = offset + element_size * count;
    const size_t need = metro_block_need_(size > least ? size : least, alignment);
    void *const object = count > METRO_INLINE_BLOCK_MAX_ || need > METRO_INLINE_BLOCK_MAX_
                             ? NULL
                             : metro_bump_sized_(type, size, need);
    return METRO_RARELY_(!object) ? metro_alloc_flex(type, offset, element_size, count) : object;
}

#define METRO_BYTES_ALIGNMENT_ 16

METRO_API_ const metro_type metro_bytes_type_;

METRO_INLINE_ void *metro_inline_new_bytes_(size_t size)
{
    void *const object = size > METRO_INLINE_BLOCK_MAX_ - sizeof(uintptr_t)
                             ? NULL
                             : metro_bump_sized_(&metro_bytes_type_, size,
                                                 metro_block_need_(size, METRO_BYTES_ALIGNMENT_));
    return METRO_RARELY_(!object) ? metro_new_bytes(size) : object;
}

#define METRO_PAGE_SHIFT_ 14

/* What it takes to find a small object's header. */
typedef struct metro_page_table_ {
    METRO_ATOMIC_(size_t) heap_size; /* set last; 0 while every cast must take its slow path */
    uintptr_t heap_base;
    const uint16_t *block_sizes; /* 0 for a page that is not a span by itself */
} metro_page_table_;

METRO_API_ metro_page_table_ metro_pages_;

METRO_INLINE_ void *metro_inline_cast_(const metro_type *type, const void *object)
{
    const size_t heap_size = METRO_LOAD_(&metro_pages_.heap_size, acquire);
    if (METRO_RARELY_(!heap_size))
        return metro_object_cast(type, object);
    const size_t offset = (uintptr_t)object - metro_pages_.heap_base;
    if (offset >= heap_size)
        return NULL;
    const uint32_t block_size = metro_pages_.block_sizes[offset >> METRO_PAGE_SHIFT_];
    if (METRO_RARELY_(!block_size || (uint32_t)(offset % (1U << METRO_PAGE_SHIFT_)) % block_size))
        return metro_object_cast(type, object);
    const uintptr_t header =
        METRO_LOAD_((METRO_ATOMIC_(uintptr_t) *)((uintptr_t)object + block_size) - 1, relaxed);
    const metro_type *const found =
        (const metro_type *)(header & (((uintptr_t)1 << METRO_SLACK_SHIFT_) - 1));
    if (found == type)
        return metro_unconst_(object);
    /* A header that is hashed or flagged is not a type's address. */
    if (METRO_RARELY_(!found || header % sizeof header))
        return metro_object_cast(type, object);
    const bool is_alike = found->size == type->size && found->field_count == type->field_count;
    return is_alike && metro_type_equal(type, found) ? metro_unconst_(object) : NULL;
}

METRO_INLINE_ void *metro_inline_get_(const metro_handle *handle)
{
    metro_thread_ *const self = metro_current_();
    if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_GET_))
        return metro_handle_get(handle);
    const uintptr_t word = metro_load_(handle);
    /* One test finds a plain pointer: not null, an integer or a root. */
    if (!METRO_RARELY_(word - 1 >= METRO_INT_BIT_ - 1)) {
        metro_slot_ *const top = metro_top_(self);
        if (METRO_RARELY_(top == self->limit))
            return metro_handle_get(handle);
        metro_push_(self, top, (const void *)word);
    } else if (METRO_RARELY_(metro_is_indirect_(word))) {
        return metro_handle_get(handle);
    }
    metro_leave_(self);
    return (void *)word;
}

METRO_INLINE_ void metro_inline_set_(metro_handle *handle, const void *object)
{
    metro_thread_ *const self = metro_current_();
    const uint32_t gate = metro_enter_(self);
    const uintptr_t old = metro_load_(handle);
    if (METRO_RARELY_(gate & METRO_SLOW_SET_) ||
        (old && METRO_RARELY_(gate & METRO_SLOW_OVERWRITE_ || metro_is_indirect_(old)))) {
        metro_handle_set(handle, object);
        return;
    }
    METRO_RACE_POINT_();
    METRO_STORE_(&handle->metro_word_, (uintptr_t)object, release);
    metro_leave_(self);
}

METRO_INLINE_ void *metro_inline_peek_(const metro_handle *handle)
{
    const uintptr_t word = metro_load_(handle);
    if (METRO_RARELY_(metro_gate_(metro_current_()) & METRO_SLOW_PEEK_) ||
        METRO_RARELY_(metro_is_indirect_(word)))
        return metro_handle_peek(handle);
    return (void *)word;
}

/* A borrow keeps its phase, so one look at the gate serves every peek in its own function. A word
 * under this limit then needs no barrier. */
METRO_INLINE_ uintptr_t metro_inline_peek_limit_(void)
{
    return metro_gate_(metro_current_()) & METRO_SLOW_PEEK_ ? 0 : (uintptr_t)1 << 63;
}

METRO_INLINE_ void *metro_inline_peek_in_(const metro_handle *handle, int borrowing,
                                          uintptr_t limit)
{
    if (!borrowing)
        return metro_inline_peek_(handle);
    const uintptr_t word = metro_load_(handle);
    METRO_RACE_POINT_();
    return METRO_RARELY_(word >= limit) ? metro_handle_peek(handle) : (void *)word;
}

METRO_INLINE_ void *metro_inline_hold_(const void *object)
{
    metro_thread_ *const self = metro_current_();
    if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_HOLD_) ||
        METRO_RARELY_(metro_top_(self) == self->limit))
        return metro_scope_hold(object);
    metro_push_(self, metro_top_(self), object);
    metro_leave_(self);
    return metro_unconst_(object);
}

METRO_INLINE_ void *metro_inline_keep_(const void *const *objects, size_t count)
{
    metro_thread_ *const self = metro_current_();
    metro_slot_ *const base = self->base;
    const void *const first = objects[0];
    if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_HOLD_) || METRO_RARELY_(!base) ||
        METRO_RARELY_((size_t)(self->limit - base) < count)) {
        /* A copy, so that on the fast path a lone pointer never leaves its register. */
        const void *const lone = first;
        return metro_scope_keep(count == 1 ? &lone : objects, count);
    }
    for (size_t i = 0; i < count; i++)
        metro_fill_(base + i, i ? objects[i] : first);
    metro_cut_(self, base + count);
    metro_leave_(self);
    return metro_unconst_(first);
}

METRO_INLINE_ metro_slot_ *metro_inline_local_(void)
{
    metro_thread_ *const self = metro_current_();
    metro_slot_ *const slot = metro_top_(self);
    if (METRO_RARELY_(slot == self->limit))
        return (metro_slot_ *)(uintptr_t)metro_local_add(NULL);
    metro_push_(self, slot, NULL);
    self->base = slot + 1;
    return slot;
}

/* Then lets go of what is held from `mark` up. */
METRO_INLINE_ void *metro_inline_aim_(metro_slot_ *slot, metro_slot_ *mark, const void *object)
{
    metro_thread_ *const self = metro_current_();
    if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_HOLD_)) {
        metro_local_set((metro_local *)(uintptr_t)slot, object);
    } else {
        metro_fill_(slot, object);
        metro_leave_(self);
    }
    if (mark < metro_top_(self))
        metro_cut_(self, mark);
    return metro_unconst_(object);
}

/* One METRO_SCOPE. Its address never escapes, so the compiler keeps only the two bases. */
typedef struct metro_scope_frame_ {
    metro_slot_ *base;
    metro_slot_ *outer_base;
    struct metro_scope_frame_ *outer; /* the scope around this one in the same function */
    const void *result;               /* what metro_return is handing to the caller */
} metro_scope_frame_;

/* METRO_SCOPE and METRO_BORROW shadow these, which tells other macros what surrounds them. */
__attribute__((unused)) static metro_scope_frame_ *const metro_frame_ = NULL;
enum {
    metro_borrowing_ = 0,
    metro_peek_limit_ = 0,
    metro_scoped_ = 0
};

METRO_INLINE_ metro_scope_frame_ metro_inline_open_(metro_scope_frame_ *outer)
{
    metro_thread_ *const self = metro_attached_();
    const metro_scope_frame_ frame = {metro_top_(self), self->base, outer, NULL};
    self->base = frame.base;
    return frame;
}

METRO_INLINE_ void metro_inline_close_(metro_scope_frame_ *frame)
{
    metro_thread_ *const self = metro_current_();
    if (!frame->result) {
        metro_cut_(self, frame->base);
    } else if (frame->outer) {
        frame->outer->result = frame->result;
    } else if (metro_top_(self) > frame->base &&
               METRO_LOAD_(frame->base, relaxed) == frame->result) {
        /* It was the first thing that the scope held, so it keeps its slot and needs no barrier. */
        metro_cut_(self, frame->base + 1);
    } else if (METRO_RARELY_(metro_enter_(self) & METRO_SLOW_HOLD_) ||
               METRO_RARELY_(frame->base == self->limit)) {
        const void *const result = frame->result;
        self->base = frame->base;
        metro_scope_keep(&result, 1);
    } else {
        metro_push_(self, frame->base, frame->result);
        metro_leave_(self);
    }
    self->base = frame->outer_base;
}

METRO_INLINE_ void *metro_inline_return_(metro_scope_frame_ *frame, int borrowing,
                                         const void *object)
{
    /* The object may be only peeked, and the borrow may end before the scope does. */
    if (borrowing || !frame)
        metro_inline_hold_(object);
    if (frame)
        frame->result = object;
    return metro_unconst_(object);
}

METRO_INLINE_ uint32_t metro_inline_borrow_(void)
{
    metro_thread_ *const self = metro_attached_();
    const uint32_t depth = METRO_LOAD_(&self->borrows, relaxed);
    METRO_STORE_(&self->borrows, depth + 1, relaxed);
    if (METRO_RARELY_(metro_gate_(self) & METRO_SLOW_BORROW_)) {
        METRO_STORE_(&self->borrows, depth, release);
        metro_borrow_begin();
    }
    return depth;
}

METRO_INLINE_ void metro_inline_unborrow_(const uint32_t *depth)
{
    METRO_RACE_POINT_();
    /* Pairs with the handshake's acquire, as in metro_leave_. */
    METRO_STORE_(&metro_current_()->borrows, *depth, release);
}

/* clang-format off */
#define METRO_SHADOWING_(declaration)                \
    _Pragma("GCC diagnostic push")                   \
    _Pragma("GCC diagnostic ignored \"-Wshadow\"")   \
    declaration;                                     \
    _Pragma("GCC diagnostic pop")

/* gcc would let a goto or a case skip the opening and still run the closing. No compiler lets one
 * skip a variably modified type. */
#define METRO_NO_JUMP_PAST_(id)                                     \
    _Pragma("GCC diagnostic push")                                  \
    _Pragma("GCC diagnostic ignored \"-Wvla\"")                     \
    __attribute__((unused))                                         \
    typedef char(*metro_no_jump_past_##id##_)[((void)0, 1)]; \
    _Pragma("GCC diagnostic pop")

#define METRO_SCOPE_(id) METRO_SCOPE_AS_(id)
#define METRO_SCOPE_AS_(id)                                                                    \
    __attribute__((cleanup(metro_inline_close_)))                                              \
    metro_scope_frame_ metro_scope_##id##_ = metro_inline_open_(metro_frame_);                 \
    METRO_SHADOWING_(                                                                          \
        __attribute__((unused)) metro_scope_frame_ *const metro_frame_ = &metro_scope_##id##_) \
    METRO_SHADOWING_(enum { metro_scoped_ = 1 })                                               \
    METRO_NO_JUMP_PAST_(id)                                                                    \
    _Static_assert(1, "takes the semicolon")

#define METRO_LOCAL_(T, name, p)                                                   \
    _Static_assert(metro_scoped_, "METRO_LOCAL needs a METRO_SCOPE in its function"); \
    metro_slot_ *const metro_local_##name##_ = metro_inline_local_();              \
    __typeof__(T) *name = METRO_AIM_(__COUNTER__, name, p)

#define METRO_AIM_(id, name, p) METRO_AIM_AS_(id, name, p)
#define METRO_AIM_AS_(id, name, p)                                                    \
    __extension__({                                                                   \
        metro_slot_ *const metro_mark_##id##_ = metro_top_(metro_current_());         \
        (__typeof__(name))metro_inline_aim_(metro_local_##name##_, metro_mark_##id##_, \
                                            METRO_CHECKED_(name, p));                 \
    })

#define METRO_BORROW_(id) METRO_BORROW_AS_(id)
#define METRO_BORROW_AS_(id)                                 \
    METRO_SHADOWING_(enum { metro_borrowing_ = 1 })          \
    METRO_NO_JUMP_PAST_(id)                                  \
    __attribute__((cleanup(metro_inline_unborrow_), unused)) \
    const uint32_t metro_borrow_##id##_ = metro_inline_borrow_(); \
    METRO_SHADOWING_(__attribute__((unused))                 \
        const uintptr_t metro_peek_limit_ = metro_inline_peek_limit_()) \
    _Static_assert(1, "takes the semicolon")
/* clang-format on */

#endif
