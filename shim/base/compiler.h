/* The compiler's extensions that the shim needs. */
#ifndef MTR_SHIM_COMPILER_H
#define MTR_SHIM_COMPILER_H

#define MTR_EXPORT __attribute__((visibility("default")))
#define MTR_PUBLIC(symbol) __asm__(symbol) MTR_EXPORT
#define MTR_INTERNAL __attribute__((visibility("hidden")))
#define MTR_INLINE static inline __attribute__((always_inline))
#define MTR_NOINLINE __attribute__((noinline))
#define MTR_NO_VECTORS __attribute__((target("general-regs-only")))
#define MTR_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define MTR_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Any other model would call malloc on first use. */
#define MTR_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

#endif
