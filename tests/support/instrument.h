/* Included ahead of every file in the tests' own build of libmetro, and of the tests that link it.
 * It brings the rules and race points of base/rules.h to life. */
#ifndef TESTS_INSTRUMENT_H
#define TESTS_INSTRUMENT_H

#include "support/hooks.h"

#define MTR_RULE(name) (!hook_rule_removed || !hook_is_removed(#name))
#define MTR_RACE_POINT(name) (hook_race_point ? hook_race_point(#name) : (void)0)
#define METRO_RACE_POINT_() MTR_RACE_POINT(INLINE)

#endif
