#include "heap/reference_types.h"

#include "heap/types.h"

static const metro_field ephemeron_next = {offsetof(mtr_ephemeron, next), 1, "next"};
static const metro_field finalizer_next = {offsetof(metro_finalizer, next), 1, "next"};

const metro_type mtr_weak_type = {"weak handle", sizeof(mtr_reference), _Alignof(mtr_reference), 0,
                                  NULL,          MTR_TYPE_INTERNAL};
const metro_type mtr_ephemeron_type = {"weak map entry",        sizeof(mtr_ephemeron),
                                       _Alignof(mtr_ephemeron), 1,
                                       &ephemeron_next,         MTR_TYPE_INTERNAL | MTR_TYPE_PART};
const metro_type mtr_finalizer_type = {
    "finalizer", sizeof(metro_finalizer), _Alignof(metro_finalizer),
    1,           &finalizer_next,         MTR_TYPE_INTERNAL};
