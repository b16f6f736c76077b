/* Included ahead of every file in the tests' own build of libmetro, and of the tests that link it.
 * It brings the rules and race points of base/rules.h to life. */
#ifndef TESTS_HOOKS_H
#define TESTS_HOOKS_H

#include <stdbool.h>

/* Set both before any thread starts. */
extern const char *hook_rule_removed;
extern void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule);

/* One case that must pass, and one that must fail without `rule`. */
void hook_case_needs(const char *name, void (*body)(void), const char *rule);

#define MTR_RULE(name) (!hook_rule_removed || !hook_is_removed(#name))
#define MTR_RACE_POINT(name) (hook_race_point ? hook_race_point(#name) : (void)0)
#define METRO_RACE_POINT_() MTR_RACE_POINT(INLINE)

#endif
