/* Five protocols that each turn on one word of memory. They are independent, and share a verifier
 * only to save compiling: MODEL=pins in pan's environment chooses one. */
#include "sections.pml"

byte threads_done;

#include "descriptor.pml"
#include "fibers.pml"
#include "hashing.pml"
#include "pins.pml"
#include "swapping.pml"

#define EACH_MODEL(x) x(descriptor) x(fibers) x(hashing) x(pins) x(swapping)
#define DECLARE_MODEL(name) hidden byte is_##name;
#define READ_MODEL(name) is_##name = getenv("MODEL") && !strcmp(getenv("MODEL"), #name);
#define RUN_THREAD(name) :: is_##name -> name##_thread()
#define RUN_COLLECTOR(name) :: is_##name -> name##_collector()
#define read_model() c_code { EACH_MODEL(READ_MODEL) }

EACH_MODEL(DECLARE_MODEL)

active [THREADS] proctype mutator()
{
    byte word, other;
    atomic { step; if EACH_MODEL(RUN_THREAD) fi }
}

active proctype collector()
{
    byte word, other;
    atomic {
        read_rules();
        read_bounds();
        read_model();
        if EACH_MODEL(RUN_COLLECTOR) fi
    }
}
