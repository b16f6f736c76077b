/* What the macros of metro.h stand on in C++. Include <metro.h>, not this file. */
#ifndef METRO_CPLUSPLUS_TEMPLATES_H
#define METRO_CPLUSPLUS_TEMPLATES_H

#include <metro/inline.h>

#define METRO_MEMBER_ __attribute__((always_inline))

/* The program may have included metro.h under extern "C". */
extern "C++" {

#include <type_traits>

/* METRO_TYPE overloads a function on this. Lookup finds it in T's namespace and in the global one,
 * so T may be a qualified name, or a template parameter. */
template <class T> struct metro_tag_ {
};

namespace metro_
{

/* ---- Handles --------------------------------------------------------------------------------
 * They have the members that they have in C, so that link-time optimization sees one type. The
 * deleted move forbids every copy too, and unlike a deleted constructor leaves an aggregate. */

template <class T> union handle {
    metro_handle metro_handle_;
    T *metro_type_;
    char metro_no_copy_;
    handle &operator=(handle &&) = delete;
};

template <class T> union weak {
    metro_handle metro_handle_;
    T *metro_weak_type_;
    char metro_no_copy_;
    weak &operator=(weak &&) = delete;
};

template <class T> using same = T;
template <class T> using bare = typename std::remove_cv<T>::type;
template <class T> using pointee = typename std::remove_pointer<T>::type;

template <class T> struct is_handle : std::false_type {
};
template <class T> struct is_handle<handle<T>> : std::true_type {
};
template <class T> struct is_handle<weak<T>> : std::true_type {
};

template <class T, class P> METRO_INLINE_ P *checked(P *object)
{
    static_assert(std::is_same<bare<T>, bare<P>>::value || std::is_void<T>::value ||
                      std::is_void<P>::value,
                  "the pointer does not have the type of the handle");
    return object;
}

/* A parameter that takes what may be stored in a handle to T. */
template <class T> struct storable {
    struct type {
        const void *object;

        template <class P> METRO_MEMBER_ type(P *p) : object(checked<T>(p))
        {
        }

        METRO_MEMBER_ type(decltype(nullptr)) : object(nullptr)
        {
        }
    };
};
template <class T> using pointer_to = typename storable<T>::type;

template <class H> METRO_INLINE_ H *handle_address(H *address)
{
    static_assert(is_handle<H>::value || std::is_void<H>::value ||
                      std::is_same<H, metro_handle>::value,
                  "this is not the address of a handle");
    return address;
}

template <class T> METRO_INLINE_ T *get(const handle<T> *h)
{
    return static_cast<T *>(metro_inline_get_(&h->metro_handle_));
}

template <class T> METRO_INLINE_ T *peek(const handle<T> *h)
{
    return static_cast<T *>(metro_inline_peek_(&h->metro_handle_));
}

template <class T> METRO_INLINE_ void set(handle<T> *h, pointer_to<T> p)
{
    metro_inline_set_(&h->metro_handle_, p.object);
}

template <class T> METRO_INLINE_ T *exchange(handle<T> *h, pointer_to<T> p)
{
    return static_cast<T *>(metro_handle_exchange(&h->metro_handle_, p.object));
}

template <class T>
METRO_INLINE_ bool compare_and_swap(handle<T> *h, pointer_to<T> expected, pointer_to<T> desired)
{
    return metro_handle_compare_and_swap(&h->metro_handle_, expected.object, desired.object);
}

template <class T, class F>
METRO_INLINE_ void copy_handles(handle<T> *to, const handle<F> *from, size_t count)
{
    static_assert(std::is_same<bare<T>, bare<F>>::value || std::is_void<T>::value,
                  "the handles do not have one type");
    metro_handle_copy(&to->metro_handle_, &from->metro_handle_, count);
}

template <class T> METRO_INLINE_ T *weak_get(const weak<T> *w)
{
    return static_cast<T *>(metro_weak_handle_get(&w->metro_handle_));
}

template <class T> METRO_INLINE_ int weak_set(weak<T> *w, pointer_to<T> p)
{
    return metro_weak_handle_set(&w->metro_handle_, p.object);
}

/* ---- Types ---------------------------------------------------------------------------------- */

/* In a field of type F. Its owner T is only for the compiler's message. */
template <class T, class F> struct handles_in {
    static_assert(is_handle<F>::value, "METRO_TYPE names something that is not a handle");
    static constexpr size_t count = 1;
};

template <class T, class F, size_t N> struct handles_in<T, F[N]> {
    static constexpr size_t count = N * handles_in<T, F>::count;
};

template <class T, class F> struct handles_in<T, F[]> {
    static constexpr size_t count = handles_in<T, F>::count ? METRO_FLEXIBLE : 0;
};

template <size_t offset> constexpr size_t handle_offset()
{
    static_assert(offset % alignof(metro_handle) == 0,
                  "a handle in a packed struct must still be aligned");
    return offset;
}

template <class F> constexpr size_t flexible_element_size()
{
    static_assert(std::is_array<F>::value && !std::extent<F>::value,
                  "the member is not a flexible array");
    return sizeof(typename std::remove_extent<F>::type);
}

template <class T> METRO_INLINE_ T *allocated(void *object)
{
    static_assert(std::is_trivially_destructible<T>::value && !std::is_polymorphic<T>::value,
                  "no constructor or destructor runs in the heap, and this type needs one");
    return static_cast<T *>(object);
}

template <class T> METRO_INLINE_ T *clone(T *object)
{
    return static_cast<T *>(metro_object_clone(object));
}

/* ---- Scopes ---------------------------------------------------------------------------------
 * C links the scopes of a function through a local variable, but a lambda would take its enclosing
 * function's for its own. So here metro_return leaves its result, and then a mark, just under the
 * current scope's base, and the function's outermost scope finds them there. */

/* Neither an address nor a tagged integer. */
constexpr uintptr_t returning_mark = UINTPTR_MAX >> 2;

/* A hash of a function's name. It recurses by halves, since compilers limit the depth. */
constexpr uint64_t function_id(const char *name, size_t length)
{
    return length == 1
               ? static_cast<unsigned char>(*name)
               : (function_id(name, length / 2) + length) * (0x9e3779b97f4a7c15 + 2 * length) +
                     function_id(name + length / 2, length - length / 2);
}

class scope
{
  public:
    METRO_MEMBER_ explicit scope(bool is_outermost)
        : frame_(metro_inline_open_(nullptr)),
          borrows_(METRO_LOAD_(&metro_current_()->borrows, relaxed)), is_outermost_(is_outermost)
    {
    }

    scope(const scope &) = delete;
    scope &operator=(const scope &) = delete;

    METRO_MEMBER_ ~scope()
    {
        metro_thread_ *const self = metro_current_();
        metro_slot_ *const base = self->base;
        if (base > frame_.base &&
            reinterpret_cast<uintptr_t>(METRO_LOAD_(base - 1, relaxed)) == returning_mark) {
            if (!is_outermost_)
                return;
            frame_.result = METRO_LOAD_(base - 2, relaxed);
        }
        metro_inline_close_(&frame_);
        /* An exception has passed through a borrow in C that was built without -fexceptions. */
        if (METRO_RARELY_(METRO_LOAD_(&self->borrows, relaxed) > borrows_))
            metro_inline_unborrow_(&borrows_);
    }

  private:
    metro_scope_frame_ frame_;
    const uint32_t borrows_;
    const bool is_outermost_;
};

class borrow
{
  public:
    METRO_MEMBER_ borrow() : depth_(metro_inline_borrow_())
    {
    }

    borrow(const borrow &) = delete;
    borrow &operator=(const borrow &) = delete;

    METRO_MEMBER_ ~borrow()
    {
        metro_inline_unborrow_(&depth_);
    }

  private:
    const uint32_t depth_;
};

template <class T> METRO_INLINE_ T *hold(T *object)
{
    return static_cast<T *>(metro_inline_hold_(object));
}

template <class T, class... Rest> METRO_INLINE_ T *keep(T *first, Rest... rest)
{
    const void *const objects[] = {first, rest...};
    return static_cast<T *>(metro_inline_keep_(objects, 1 + sizeof...(rest)));
}

METRO_INLINE_ void *keep(decltype(nullptr))
{
    return keep(static_cast<void *>(nullptr));
}

template <class T> METRO_INLINE_ T *hand_back(bool is_in_scope, T *object)
{
    hold(object);
    if (is_in_scope)
        metro_fill_(metro_inline_local_(), reinterpret_cast<const void *>(returning_mark));
    return object;
}

METRO_INLINE_ decltype(nullptr) hand_back(bool, decltype(nullptr))
{
    return nullptr;
}

/* Braces evaluate these in order, so the mark is taken before the target holds anything. */
template <class T> struct aiming {
    metro_slot_ *slot;
    metro_slot_ *mark;
    pointer_to<T> target;
};

template <class T> METRO_INLINE_ T *aim(aiming<T> how)
{
    return static_cast<T *>(metro_inline_aim_(how.slot, how.mark, how.target.object));
}

/* ---- Arrays --------------------------------------------------------------------------------- */

template <class A> using element = pointee<decltype(A::metro_chunk_)>;
template <class A> using target = pointee<decltype(element<A>::metro_type_)>;

/* So that an element that is itself an array can be returned. */
template <class E> struct box {
    E value;
};

template <class E> constexpr bool is_value()
{
    return std::is_trivially_copy_assignable<box<E>>::value &&
           std::is_trivially_destructible<E>::value;
}

template <class A> METRO_INLINE_ A *new_array(size_t length)
{
    return reinterpret_cast<A *>(metro_array_alloc(length, sizeof(element<A>), alignof(element<A>),
                                                   is_handle<element<A>>::value));
}

template <class A> METRO_INLINE_ A *cast_array(const void *object)
{
    return reinterpret_cast<A *>(
        metro_array_cast(object, sizeof(element<A>), is_handle<element<A>>::value));
}

template <class A> METRO_INLINE_ box<element<A>> array_load(const A *array, size_t index)
{
    static_assert(!is_handle<element<A>>::value, "a handle array is read with metro_array_get");
    box<element<A>> loaded;
    metro_array_read(&array->metro_array_, index, &loaded);
    return loaded;
}

template <class A> METRO_INLINE_ void array_store(A *array, size_t index, const element<A> &value)
{
    static_assert(!is_handle<element<A>>::value, "a handle array is written with metro_array_set");
    metro_array_write(&array->metro_array_, index, &value);
}

template <class A> METRO_INLINE_ target<A> *array_get(const A *array, size_t index)
{
    static_assert(is_handle<element<A>>::value, "a value array is read with metro_array_load");
    return static_cast<target<A> *>(metro_array_handle_get(&array->metro_array_, index));
}

template <class A> METRO_INLINE_ void array_set(A *array, size_t index, pointer_to<target<A>> p)
{
    static_assert(is_handle<element<A>>::value, "a value array is written with metro_array_store");
    metro_array_handle_set(&array->metro_array_, index, p.object);
}

template <class A>
METRO_INLINE_ element<A> *array_chunk(const A *array, size_t index, size_t *count)
{
    return static_cast<element<A> *>(metro_array_span(&array->metro_array_, index, count));
}

template <class A>
METRO_INLINE_ void array_copy(A *to, size_t to_index, const A *from, size_t from_index,
                              size_t count)
{
    metro_array_move(&to->metro_array_, to_index, &from->metro_array_, from_index, count);
}

} // namespace metro_
}

#endif
