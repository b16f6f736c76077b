/* Uses LeakSanitizer's interface. The hooks are not exported unless it is linked with -rdynamic. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WEAK __attribute__((weak))
WEAK void __lsan_disable(void);
WEAK void __lsan_enable(void);
WEAK void __lsan_ignore_object(const void *pointer);
WEAK void __lsan_register_root_region(const void *start, size_t bytes);
WEAK void __lsan_unregister_root_region(const void *start, size_t bytes);
WEAK void __lsan_do_leak_check(void);
WEAK int __lsan_do_recoverable_leak_check(void);
int __lsan_is_turned_off(void);
const char *__lsan_default_options(void);
const char *__lsan_default_suppressions(void);

int __lsan_is_turned_off(void)
{
    return getenv("HOOK_OFF") != NULL;
}

const char *__lsan_default_options(void)
{
    return getenv("HOOK_OPTIONS");
}

const char *__lsan_default_suppressions(void)
{
    return getenv("HOOK_SUPPRESSIONS");
}

static void **volatile latest;

/* Loses `bytes`, and ten times as many behind them. */
static __attribute__((noinline)) void lose_pair(size_t bytes, void (*first)(void))
{
    latest = malloc(bytes);
    *latest = malloc(10 * bytes);
    if (first)
        first();
    latest = NULL;
}

static void ignore(void)
{
    __lsan_ignore_object(latest + 1);
}

static void register_region(void)
{
    __lsan_register_root_region(latest, sizeof *latest);
}

static void register_and_unregister(void)
{
    register_region();
    __lsan_unregister_root_region(latest, sizeof *latest);
}

int main(int argc, char **argv)
{
    const char *const what = argc > 1 ? argv[1] : "";
    if (strcmp(what, "disable") == 0) {
        __lsan_disable();
        __lsan_disable();
        __lsan_enable();
        lose_pair(1000, NULL);
        __lsan_enable();
    } else if (strcmp(what, "ignore") == 0) {
        lose_pair(1000, ignore);
    } else if (strcmp(what, "region") == 0) {
        lose_pair(1000, register_region);
    } else if (strcmp(what, "unregistered") == 0) {
        lose_pair(1000, register_and_unregister);
    } else if (strcmp(what, "misuse") == 0) {
        __lsan_enable();
        __lsan_unregister_root_region(argv, 1);
    } else if (strcmp(what, "early") == 0) {
        __lsan_do_leak_check();
    }
    const int is_recoverable = strcmp(what, "recoverable") == 0;
    if (is_recoverable)
        printf("%d ", __lsan_do_recoverable_leak_check());
    lose_pair(10, NULL);
    if (is_recoverable)
        printf("%d ", __lsan_do_recoverable_leak_check());
    printf("before ");
    if (strcmp(what, "final") == 0)
        __lsan_do_leak_check();
    printf("after\n");
    return 0;
}
