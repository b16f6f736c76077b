/* Included first in every file of the tests' own build of the shim. The variable RULE_OFF names a
 * rule to take out, and the subject may ask to be called at the race points. */
#ifndef TESTS_RULE_SWITCH_H
#define TESTS_RULE_SWITCH_H

#include <stdbool.h>

bool test_rule_holds(const char *name);
void test_race_point(const char *name);

#define MTR_RULE(name) test_rule_holds(#name)
#define MTR_RACE_POINT(name) test_race_point(#name)

#endif
