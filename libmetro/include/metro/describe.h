/* The compile-time half of metro.h: type checks, and the descriptors that METRO_TYPE makes.
 * Include <metro.h>, not this file. */
#ifndef METRO_DESCRIBE_H
#define METRO_DESCRIBE_H

#include <metro/functions.h>

#define METRO_NULL_ NULL
#define METRO_ALIGNOF_(T) _Alignof(T)
#define METRO_FIRST_(first, ...) first
#define METRO_SAME_(A, B) __builtin_types_compatible_p(__typeof__(A), __typeof__(B))

/* A static assertion that can stand in an expression. Its value is zero. */
#define METRO_REQUIRE_(condition, message)   \
    (0 * sizeof(struct {                     \
         _Static_assert(condition, message); \
         char metro_unused_;                 \
     }))

/* The type of p as a value: an array decays, and a qualifier of the pointer itself is dropped.
 * The condition keeps p from being evaluated even if its type is variably modified. */
#define METRO_POINTER_TYPE_(p) __typeof__(0 ? &*(p) : 0)
#define METRO_TARGET_(h) METRO_POINTER_TYPE_((h).metro_type_)

/* p, if it may be stored where `target` points. A mere conversion would only draw a warning.
 * Not METRO_REQUIRE_: inside a struct, clang wants any compound literal in p to be constant. */
#define METRO_CHECKED_(target, p)                                                  \
    (__extension__({                                                               \
         _Static_assert(METRO_SAME_(*(target), *(p)) || METRO_SAME_(void, *(p)) || \
                            METRO_SAME_(void, *(target)),                          \
                        "the pointer does not have the type of the handle");       \
     }),                                                                           \
     (p))

/* `from`, if its handles may be stored in those at `to`. */
#define METRO_SAME_HANDLES_(to, from)                                            \
    (__extension__({                                                             \
         _Static_assert(METRO_SAME_(*(to)->metro_type_, *(from)->metro_type_) || \
                            METRO_SAME_(void, *(to)->metro_type_),               \
                        "the handles do not have one type");                     \
     }),                                                                         \
     (from))

/* It has no metro_type_, so metro_get and metro_set do not compile. */
#define METRO_WEAK_(T)                   \
    union {                              \
        metro_handle metro_handle_;      \
        __typeof__(T) *metro_weak_type_; \
        const char metro_no_copy_;       \
    }

typedef struct metro_any_handle_ {
    metro_handle metro_handle_;
} metro_any_handle_;

/* `address`, if it is that of a handle, or is untyped. */
#define METRO_HANDLE_ADDRESS_(address)                                             \
    ((void)sizeof(__builtin_choose_expr(METRO_SAME_(void, *(address)) ||           \
                                            METRO_SAME_(metro_handle, *(address)), \
                                        (metro_any_handle_ *)0, (address))         \
                      ->metro_handle_),                                            \
     (address))

/* The first element of an array, or anything else as it is. An array is what decays to a pointer
 * of another type than its own. */
#define METRO_IS_POINTER_LIKE_(e) (__builtin_classify_type(e) == __builtin_classify_type((char *)0))
#define METRO_AS_POINTER_(e) __builtin_choose_expr(METRO_IS_POINTER_LIKE_(e), (e), &(e))
#define METRO_ELEMENT_(e) METRO_AS_POINTER_(e)[0]
#define METRO_IS_POINTER_(e) METRO_SAME_(e, &METRO_ELEMENT_(e))

/* Both compilers take a flexible array, and no sized one, as compatible with an empty array. */
#define METRO_IS_FLEXIBLE_(e) (__extension__ METRO_SAME_(e, __typeof__(METRO_ELEMENT_(e))[0]))

#define METRO_HANDLE_COUNT_(e)                                                             \
    (METRO_REQUIRE_(!METRO_IS_POINTER_(e) && !METRO_IS_POINTER_(METRO_ELEMENT_(e)),        \
                    "METRO_TYPE names a pointer, not a handle") +                          \
     (METRO_IS_FLEXIBLE_(e)                                                                \
          ? METRO_FLEXIBLE                                                                 \
          : sizeof(__builtin_choose_expr(METRO_IS_FLEXIBLE_(e), METRO_ELEMENT_(e), (e))) / \
                (sizeof(METRO_ELEMENT_(METRO_ELEMENT_(e)).metro_handle_))))

#define METRO_FIELD_(T, f)                                                                 \
    {offsetof(T, f) + METRO_REQUIRE_(offsetof(T, f) % _Alignof(metro_handle) == 0,         \
                                     "a handle in a packed struct must still be aligned"), \
     METRO_HANDLE_COUNT_(((T *)0)->f), #f},

#define METRO_DESCRIBE_(...) \
    METRO_DESCRIBE_COUNTED_(METRO_FIELD_COUNT_(__VA_ARGS__), __VA_ARGS__, 0)
#define METRO_DESCRIBE_COUNTED_(count, ...) METRO_DESCRIBE_TYPE_(count, __VA_ARGS__)
#define METRO_DESCRIBE_TYPE_(count, T, ...) METRO_DESCRIPTOR_(T, count, T, __VA_ARGS__)
#define METRO_DESCRIPTOR_(id, count, T, ...)                                  \
    static const metro_field metro_fields_of_##id##_[] = {                    \
        METRO_EACH_##count##_(T, __VA_ARGS__){0, 0, METRO_NULL_}};            \
    __attribute__((unused)) static const metro_type metro_type_of_##id##_ = { \
        #T, sizeof(T), METRO_ALIGNOF_(T), count, metro_fields_of_##id##_, 0}

/* Array types are never defined as objects: the members beside metro_array_ only carry types.
 * Assigning a box fails to compile if there is a handle in it. */
#define METRO_VALUE_ARRAY_(A, E)                                                           \
    typedef struct A A;                                                                    \
    struct A {                                                                             \
        union {                                                                            \
            metro_array metro_array_;                                                      \
            __typeof__(E) *metro_chunk_;                                                   \
            struct {                                                                       \
                __typeof__(E) metro_value_;                                                \
            } * metro_box_;                                                                \
        };                                                                                 \
    };                                                                                     \
    enum {                                                                                 \
        metro_is_handles_##A##_ = 0                                                        \
    };                                                                                     \
    _Static_assert(sizeof(E) <= METRO_MAX_ELEMENT &&                                       \
                       sizeof(*((A *)0)->metro_box_ = *((A *)0)->metro_box_) == sizeof(E), \
                   "an element is larger than METRO_MAX_ELEMENT")

#define METRO_HANDLE_ARRAY_(A, T)          \
    typedef struct A A;                    \
    struct A {                             \
        union {                            \
            metro_array metro_array_;      \
            METRO_HANDLE(T) *metro_chunk_; \
        };                                 \
    };                                     \
    enum {                                 \
        metro_is_handles_##A##_ = 1        \
    }

#define METRO_ARRAY_STORE_(id, a, i, value) METRO_ARRAY_STORE_AS_(id, a, i, value)
#define METRO_ARRAY_STORE_AS_(id, a, i, value)                                       \
    __extension__({                                                                  \
        const __typeof__((a)->metro_box_->metro_value_) metro_value_##id##_ = value; \
        metro_array_write(&(a)->metro_array_, (i), &metro_value_##id##_);            \
    })

#define METRO_FIELD_COUNT_(...)                                                                    \
    METRO_PICK_COUNT_(__VA_ARGS__, 64, 63, 62, 61, 60, 59, 58, 57, 56, 55, 54, 53, 52, 51, 50, 49, \
                      48, 47, 46, 45, 44, 43, 42, 41, 40, 39, 38, 37, 36, 35, 34, 33, 32, 31, 30,  \
                      29, 28, 27, 26, 25, 24, 23, 22, 21, 20, 19, 18, 17, 16, 15, 14, 13, 12, 11,  \
                      10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0, 0)
#define METRO_PICK_COUNT_(f1, f2, f3, f4, f5, f6, f7, f8, f9, f10, f11, f12, f13, f14, f15, f16, \
                          f17, f18, f19, f20, f21, f22, f23, f24, f25, f26, f27, f28, f29, f30,  \
                          f31, f32, f33, f34, f35, f36, f37, f38, f39, f40, f41, f42, f43, f44,  \
                          f45, f46, f47, f48, f49, f50, f51, f52, f53, f54, f55, f56, f57, f58,  \
                          f59, f60, f61, f62, f63, f64, f65, count, ...)                         \
    count

#define METRO_EACH_0_(T, ...)
#define METRO_EACH_1_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_0_(T, __VA_ARGS__)
#define METRO_EACH_2_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_1_(T, __VA_ARGS__)
#define METRO_EACH_3_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_2_(T, __VA_ARGS__)
#define METRO_EACH_4_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_3_(T, __VA_ARGS__)
#define METRO_EACH_5_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_4_(T, __VA_ARGS__)
#define METRO_EACH_6_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_5_(T, __VA_ARGS__)
#define METRO_EACH_7_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_6_(T, __VA_ARGS__)
#define METRO_EACH_8_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_7_(T, __VA_ARGS__)
#define METRO_EACH_9_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_8_(T, __VA_ARGS__)
#define METRO_EACH_10_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_9_(T, __VA_ARGS__)
#define METRO_EACH_11_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_10_(T, __VA_ARGS__)
#define METRO_EACH_12_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_11_(T, __VA_ARGS__)
#define METRO_EACH_13_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_12_(T, __VA_ARGS__)
#define METRO_EACH_14_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_13_(T, __VA_ARGS__)
#define METRO_EACH_15_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_14_(T, __VA_ARGS__)
#define METRO_EACH_16_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_15_(T, __VA_ARGS__)
#define METRO_EACH_17_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_16_(T, __VA_ARGS__)
#define METRO_EACH_18_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_17_(T, __VA_ARGS__)
#define METRO_EACH_19_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_18_(T, __VA_ARGS__)
#define METRO_EACH_20_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_19_(T, __VA_ARGS__)
#define METRO_EACH_21_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_20_(T, __VA_ARGS__)
#define METRO_EACH_22_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_21_(T, __VA_ARGS__)
#define METRO_EACH_23_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_22_(T, __VA_ARGS__)
#define METRO_EACH_24_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_23_(T, __VA_ARGS__)
#define METRO_EACH_25_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_24_(T, __VA_ARGS__)
#define METRO_EACH_26_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_25_(T, __VA_ARGS__)
#define METRO_EACH_27_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_26_(T, __VA_ARGS__)
#define METRO_EACH_28_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_27_(T, __VA_ARGS__)
#define METRO_EACH_29_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_28_(T, __VA_ARGS__)
#define METRO_EACH_30_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_29_(T, __VA_ARGS__)
#define METRO_EACH_31_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_30_(T, __VA_ARGS__)
#define METRO_EACH_32_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_31_(T, __VA_ARGS__)
#define METRO_EACH_33_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_32_(T, __VA_ARGS__)
#define METRO_EACH_34_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_33_(T, __VA_ARGS__)
#define METRO_EACH_35_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_34_(T, __VA_ARGS__)
#define METRO_EACH_36_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_35_(T, __VA_ARGS__)
#define METRO_EACH_37_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_36_(T, __VA_ARGS__)
#define METRO_EACH_38_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_37_(T, __VA_ARGS__)
#define METRO_EACH_39_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_38_(T, __VA_ARGS__)
#define METRO_EACH_40_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_39_(T, __VA_ARGS__)
#define METRO_EACH_41_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_40_(T, __VA_ARGS__)
#define METRO_EACH_42_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_41_(T, __VA_ARGS__)
#define METRO_EACH_43_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_42_(T, __VA_ARGS__)
#define METRO_EACH_44_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_43_(T, __VA_ARGS__)
#define METRO_EACH_45_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_44_(T, __VA_ARGS__)
#define METRO_EACH_46_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_45_(T, __VA_ARGS__)
#define METRO_EACH_47_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_46_(T, __VA_ARGS__)
#define METRO_EACH_48_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_47_(T, __VA_ARGS__)
#define METRO_EACH_49_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_48_(T, __VA_ARGS__)
#define METRO_EACH_50_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_49_(T, __VA_ARGS__)
#define METRO_EACH_51_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_50_(T, __VA_ARGS__)
#define METRO_EACH_52_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_51_(T, __VA_ARGS__)
#define METRO_EACH_53_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_52_(T, __VA_ARGS__)
#define METRO_EACH_54_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_53_(T, __VA_ARGS__)
#define METRO_EACH_55_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_54_(T, __VA_ARGS__)
#define METRO_EACH_56_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_55_(T, __VA_ARGS__)
#define METRO_EACH_57_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_56_(T, __VA_ARGS__)
#define METRO_EACH_58_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_57_(T, __VA_ARGS__)
#define METRO_EACH_59_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_58_(T, __VA_ARGS__)
#define METRO_EACH_60_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_59_(T, __VA_ARGS__)
#define METRO_EACH_61_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_60_(T, __VA_ARGS__)
#define METRO_EACH_62_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_61_(T, __VA_ARGS__)
#define METRO_EACH_63_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_62_(T, __VA_ARGS__)
#define METRO_EACH_64_(T, f, ...) METRO_FIELD_(T, f) METRO_EACH_63_(T, __VA_ARGS__)

#endif
