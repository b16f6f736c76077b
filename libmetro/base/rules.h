/* The rules of the protocols, by name. docs/design.md says what each prevents.
 *
 * In the library MTR_RULE is the constant true. The tests' own build of it turns one rule off at a
 * time, to show that a test fails without it, and preempts threads at the race points. */
#ifndef MTR_RULES_H
#define MTR_RULES_H

#ifndef MTR_RULE
#define MTR_RULE(name) 1
#endif

#ifndef MTR_RACE_POINT
#define MTR_RACE_POINT(name) ((void)0)
#endif

#endif
