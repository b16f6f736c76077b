/* Removing a rule, and acting at a race point, in the tests' own build of libmetro. */
#ifndef TESTS_HOOKS_H
#define TESTS_HOOKS_H

#include <stdbool.h>

/* Set both before any thread starts. */
extern const char *hook_rule_removed;
extern void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule);

/* One case that must pass, and one that must fail without `rule`. */
void hook_case_needs(const char *name, void (*body)(void), const char *rule);

#endif
