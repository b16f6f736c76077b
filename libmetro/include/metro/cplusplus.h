/* The macros of metro.h that C++ needs in another form. Each means what metro.h says, and lays out
 * data as it does in C. Include <metro.h>, not this file. */
#ifndef METRO_CPLUSPLUS_H
#define METRO_CPLUSPLUS_H

#include <metro/cplusplus_templates.h>

/* ---- Handles and types ----------------------------------------------------------------------- */

#undef METRO_NULL_
#define METRO_NULL_ nullptr
#undef METRO_ALIGNOF_
#define METRO_ALIGNOF_(T) alignof(T)
#undef METRO_HANDLE
#define METRO_HANDLE(T) metro_::handle<T>
#undef METRO_WEAK
#define METRO_WEAK(T) metro_::weak<T>
#undef METRO_HANDLE_ADDRESS_
#define METRO_HANDLE_ADDRESS_(address) metro_::handle_address(address)

#define METRO_MEMBER_TYPE_(T, member) decltype(static_cast<T *>(nullptr)->member)

#undef METRO_FIELD_
#define METRO_FIELD_(T, f)                    \
    {metro_::handle_offset<offsetof(T, f)>(), \
     metro_::handles_in<T, METRO_MEMBER_TYPE_(T, f)>::count, #f},

#undef METRO_DESCRIBE_TYPE_
#define METRO_DESCRIBE_TYPE_(count, T, ...) METRO_DESCRIBE_ID_(__COUNTER__, count, T, __VA_ARGS__)
#define METRO_DESCRIBE_ID_(id, ...) METRO_DESCRIBE_AS_(id, __VA_ARGS__)
#define METRO_DESCRIBE_AS_(id, count, T, ...)                                                 \
    extern "C++" {                                                                            \
    METRO_DESCRIPTOR_(id, count, T, __VA_ARGS__);                                             \
    __attribute__((unused)) static constexpr const metro_type *metro_type_for_(metro_tag_<T>) \
    {                                                                                         \
        return &metro_type_of_##id##_;                                                        \
    }                                                                                         \
    }                                                                                         \
    static_assert(true, "takes the semicolon")

#undef metro_type_of
#define metro_type_of(T) metro_type_for_(metro_tag_<T>())

/* ---- Scopes ---------------------------------------------------------------------------------- */

/* The function of the nearest METRO_SCOPE, which shadows this. In a lambda it may be another. */
constexpr uint64_t metro_scoped_function_ = 0;
#define METRO_FUNCTION_ metro_::function_id(__PRETTY_FUNCTION__, sizeof __PRETTY_FUNCTION__)
#define METRO_IS_IN_SCOPE_ \
    std::integral_constant<bool, metro_scoped_function_ == METRO_FUNCTION_>::value

/* clang-format off */
#undef METRO_SCOPE_AS_
#define METRO_SCOPE_AS_(id)                                                                  \
    metro_::scope metro_scope_##id##_(!METRO_IS_IN_SCOPE_);                                  \
    METRO_SHADOWING_(                                                                        \
        __attribute__((unused)) constexpr uint64_t metro_scoped_function_ = METRO_FUNCTION_) \
    static_assert(true, "takes the semicolon")
/* clang-format on */

#undef METRO_BORROW_AS_
#define METRO_BORROW_AS_(id) const metro_::borrow metro_borrow_##id##_

#undef METRO_LOCAL
#define METRO_LOCAL(T, name, p)                                                           \
    static_assert(METRO_IS_IN_SCOPE_, "METRO_LOCAL needs a METRO_SCOPE in its function"); \
    metro_slot_ *const metro_local_##name##_ = metro_inline_local_();                     \
    metro_::same<T> *name = METRO_AIM_(0, name, p)

#undef METRO_AIM_
#define METRO_AIM_(id, name, p)                   \
    metro_::aim<metro_::pointee<decltype(name)>>( \
        {metro_local_##name##_, metro_top_(metro_current_()), (p)})

#undef metro_keep
#define metro_keep(...) metro_::keep(__VA_ARGS__)
#undef metro_return
#define metro_return(p) return metro_::hand_back(METRO_IS_IN_SCOPE_, p)
#undef metro_hold
#define metro_hold(p) metro_::hold(p)

/* ---- Objects --------------------------------------------------------------------------------- */

#undef metro_new
#define metro_new(T) \
    metro_::allocated<T>(metro_inline_new_(metro_type_of(T), sizeof(T), alignof(T)))
#undef metro_new_flex
#define metro_new_flex(T, member, count)                              \
    metro_::allocated<T>(metro_inline_new_flex_(                      \
        metro_type_of(T), sizeof(T), alignof(T), offsetof(T, member), \
        metro_::flexible_element_size<METRO_MEMBER_TYPE_(T, member)>(), (count)))
#undef metro_clone
#define metro_clone(p) metro_::clone(p)
#undef metro_cast
#define metro_cast(T, p) static_cast<T *>(metro_inline_cast_(metro_type_of(T), (p)))
#undef metro_copy
#define metro_copy(T, to, from) \
    metro_object_copy(metro_type_of(T), metro_::checked<T>(to), metro_::checked<T>(from))
#undef metro_root_add_struct
#define metro_root_add_struct(T, p) metro_root_add_typed(metro_::checked<T>(p), metro_type_of(T))
#undef metro_root_remove_struct
#define metro_root_remove_struct(T, p) \
    metro_root_remove_typed(metro_::checked<T>(p), metro_type_of(T))

/* ---- Reading and writing handles ------------------------------------------------------------- */

#undef metro_get
#define metro_get(h) metro_::get(&(h))
#undef metro_peek
#define metro_peek(h) metro_::peek(&(h))
#undef metro_set
#define metro_set(h, p) metro_::set(&(h), p)
#undef metro_exchange
#define metro_exchange(h, p) metro_::exchange(&(h), p)
#undef metro_compare_and_swap
#define metro_compare_and_swap(h, expected, desired) \
    metro_::compare_and_swap(&(h), expected, desired)
#undef metro_weak_get
#define metro_weak_get(w) metro_::weak_get(&(w))
#undef metro_weak_set
#define metro_weak_set(w, p) metro_::weak_set(&(w), p)
#undef metro_copy_handles
#define metro_copy_handles(to, from, count) metro_::copy_handles(to, from, count)

/* ---- Arrays ---------------------------------------------------------------------------------- */

#define METRO_ARRAY_OF_(A, E)              \
    struct A {                             \
        union {                            \
            metro_array metro_array_;      \
            metro_::same<E> *metro_chunk_; \
        };                                 \
    }

#undef METRO_HANDLE_ARRAY
#define METRO_HANDLE_ARRAY(A, T) METRO_ARRAY_OF_(A, metro_::handle<T>)
#undef METRO_VALUE_ARRAY
#define METRO_VALUE_ARRAY(A, E)                                                                    \
    METRO_ARRAY_OF_(A, E);                                                                         \
    static_assert(metro_::is_value<E>(), "an element has a handle, or cannot be copied as bytes"); \
    static_assert(sizeof(E) <= METRO_MAX_ELEMENT, "an element is larger than METRO_MAX_ELEMENT")

#undef metro_new_array
#define metro_new_array(A, length) metro_::new_array<A>(length)
#undef metro_cast_array
#define metro_cast_array(A, p) metro_::cast_array<A>(p)
#undef metro_array_load
#define metro_array_load(a, i) (metro_::array_load(a, i).value)
#undef metro_array_store
#define metro_array_store(a, i, ...) metro_::array_store(a, i, __VA_ARGS__)
#undef metro_array_get
#define metro_array_get(a, i) metro_::array_get(a, i)
#undef metro_array_set
#define metro_array_set(a, i, p) metro_::array_set(a, i, p)
#undef metro_array_chunk
#define metro_array_chunk(a, i, count) metro_::array_chunk(a, i, count)
#undef metro_array_copy
#define metro_array_copy(to, i, from, j, count) metro_::array_copy(to, i, from, j, count)

#endif
