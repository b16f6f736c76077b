/* Removing a rule, and acting at a race point, in the tests' own build of libmetro. */
#ifndef TESTS_HOOKS_H
#define TESTS_HOOKS_H

#include <stdbool.h>

/* Set both before any thread starts. */
extern const char *hook_rule_removed;
extern void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule);

/* Runs `action` once, at the `nth` race point from now that has this name, or with NULL any name.
 */
void hook_at(const char *name, int nth, void (*action)(void));
bool hook_has_fired(void);

/* One case that must pass, and one that must fail without `rule`. */
void hook_case_needs(const char *name, void (*body)(void), const char *rule);

#endif
