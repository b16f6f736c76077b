// Uses every operator new and delete. With -DREPLACES it has its own basic pair.
#include <cassert>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>

#ifdef REPLACES
static int balance;

void *operator new(std::size_t bytes)
{
    balance++;
    return static_cast<char *>(std::malloc(bytes + 16)) + 16;
}

void operator delete(void *block) noexcept
{
    balance--;
    std::free(static_cast<char *>(block) - 16);
}

int main()
{
    void *const blocks[] = {operator new(1), operator new[](1), operator new(1, std::nothrow),
                                                                operator new[](1, std::nothrow)};
    assert(balance == 4);
    operator delete(blocks[0], 1);
    operator delete[](blocks[1], 1);
    operator delete(blocks[2], std::nothrow);
    operator delete[](blocks[3]);
    return balance;
}
#else
static const std::align_val_t wide{256};
static volatile std::size_t too_much = SIZE_MAX / 2;
static int handled;

static void *aligned(void *block)
{
    assert(reinterpret_cast<std::uintptr_t>(block) % 256 == 0);
    return block;
}

namespace shop
{
template <typename T> struct basket {
    __attribute__((noinline)) static void fill(T)
    {
        static void *volatile latest;
        latest = operator new(1);
        latest = operator new[](2);
        latest = operator new(4, std::nothrow);
        latest = operator new[](8, std::nothrow);
        latest = aligned(operator new(16, wide));
        latest = aligned(operator new[](32, wide));
        latest = aligned(operator new(64, wide, std::nothrow));
        latest = aligned(operator new[](128, wide, std::nothrow));
        latest = nullptr;
    }
};
} // namespace shop

static void free_every_way()
{
    operator delete(operator new(1000));
    operator delete(operator new(1000), 1000);
    operator delete(operator new(1000), std::nothrow);
    operator delete(operator new(1000, wide), wide);
    operator delete(operator new(1000, wide), 1000, wide);
    operator delete(operator new(1000, wide), wide, std::nothrow);
    operator delete[](operator new[](1000));
    operator delete[](operator new[](1000), 1000);
    operator delete[](operator new[](1000), std::nothrow);
    operator delete[](operator new[](1000, wide), wide);
    operator delete[](operator new[](1000, wide), 1000, wide);
    operator delete[](operator new[](1000, wide), wide, std::nothrow);
}

static void fail_every_way()
{
    assert(!operator new(too_much, std::nothrow));
    std::set_new_handler([] {
        if (++handled % 3 == 0)
            throw std::bad_alloc();
    });
    assert(!operator new[](too_much, wide, std::nothrow) && handled == 3);
    std::set_new_handler([] {
        handled++;
        std::set_new_handler(nullptr);
    });
    try {
        operator delete(operator new(too_much));
    } catch (const std::bad_alloc &) {
        handled += 10;
    }
    assert(handled == 14);
}

extern "C" int run()
{
    free_every_way();
    fail_every_way();
    shop::basket<int>::fill(handled);
    return 0;
}

int main()
{
    return run();
}
#endif
