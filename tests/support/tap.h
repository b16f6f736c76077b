/* TAP for C tests. Each case runs in a child process of its own, so it has a fresh heap and may
 * crash. To run only some cases, pass a part of their name as the program's argument. */
#ifndef TESTS_TAP_H
#define TESTS_TAP_H

#include <stdbool.h>
#include <stdint.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define TAP_SANITIZED 1
#elif defined(__has_feature)
#define TAP_SANITIZED (__has_feature(address_sanitizer) || __has_feature(thread_sanitizer))
#else
#define TAP_SANITIZED 0
#endif

/* Each ends the case, from any thread, unless it holds. */
#define CHECK(condition) \
    ((condition) ? (void)0 : tap_fail("%s:%d: %s", __FILE__, __LINE__, #condition))
#define CHECK_CMP(a, op, b)                                                                  \
    do {                                                                                     \
        const long long left_ = (long long)(a);                                              \
        const long long right_ = (long long)(b);                                             \
        if (!(left_ op right_))                                                              \
            tap_fail("%s:%d: %s %s %s, with %lld and %lld", __FILE__, __LINE__, #a, #op, #b, \
                     left_, right_);                                                         \
    } while (0)

#define CHECK_BETWEEN(value, least, most) \
    tap_check_between(__FILE__, __LINE__, #value, (double)(value), (double)(least), (double)(most))

void tap_check_between(const char *file, int line, const char *what, double value, double least,
                       double most);
__attribute__((format(printf, 1, 2), noreturn)) void tap_fail(const char *format, ...);
__attribute__((noreturn)) void tap_skip(const char *reason);

/* Under ./dev cross, where /proc describes qemu and not the program. */
bool tap_is_emulated(void);

/* If the parent had threads, TSan and qemu end a child of fork that starts one, as a collector is.
 */
bool tap_child_may_start_threads(void);

void tap_begin(int argc, char **argv);

/* Passes if `body` returns. */
void tap_case(const char *name, void (*body)(void));

/* Passes if `body` returns, having written `message` to stderr. */
void tap_case_says(const char *name, void (*body)(void), const char *message);

/* Passes if `body` aborts, having written `message` to stderr. */
void tap_case_aborts(const char *name, void (*body)(void), const char *message);

/* Passes if `body` fails a check, aborts or crashes. A hang does not count. */
void tap_case_fails(const char *name, void (*body)(void));

/* Prints the plan, and returns the program's exit status. */
int tap_end(void);

/* METRO_TEST_SEED, or else `fallback`. A case that fails prints it. */
uint64_t tap_seed(uint64_t fallback);

/* SplitMix64. */
uint64_t tap_random(uint64_t *state);

#endif
