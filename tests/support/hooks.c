#include "support/hooks.h"

#include "support/tap.h"

#include <stdio.h>
#include <string.h>

const char *hook_rule_removed;
void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule)
{
    return strcmp(rule, hook_rule_removed) == 0;
}

static const char *awaited_name;
static int points_to_go;
static void (*awaited_action)(void);

static void count_down(const char *name)
{
    if ((!awaited_name || strcmp(name, awaited_name) == 0) && --points_to_go == 0) {
        hook_race_point = NULL;
        awaited_action();
    }
}

void hook_at(const char *name, int nth, void (*action)(void))
{
    awaited_name = name;
    points_to_go = nth;
    awaited_action = action;
    hook_race_point = count_down;
}

bool hook_has_fired(void)
{
    return points_to_go == 0;
}

void hook_case_needs(const char *name, void (*body)(void), const char *rule)
{
    char longer_name[256];
    snprintf(longer_name, sizeof longer_name, "%s: fails without %s", name, rule);
    tap_case(name, body);
    hook_rule_removed = rule;
    tap_case_fails(longer_name, body);
    hook_rule_removed = NULL;
}
