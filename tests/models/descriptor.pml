/* The finalizers' eventfd: once all is still, it is readable if the queue is not empty.
 *
 *     signal                mtr_finalizers_signal
 *     descriptor_thread     metro_finalizers_fd, and metro_finalizers_run with any `most`
 *     descriptor_collector  mtr_references_enqueue, in two cycles */

byte queue_length;
bool is_open, is_readable;

inline signal()
{
    step;
    if
    :: queue_length -> step; is_readable = is_open
    :: else
    fi
}

inline descriptor_thread()
{
    if
    :: !is_open -> is_open = true; signal()
    :: else
    fi;
    do
    :: step && queue_length -> queue_length--
    :: step -> break
    od;
    if
    :: !queue_length ->
        step;
        is_readable = false;
        if
        :: RULE(SIGNAL_AGAIN) -> signal()
        :: else
        fi
    :: else
    fi;
    threads_done++
}

inline descriptor_collector()
{
    for (word : 1 .. 2) {
        step;
        queue_length++;
        signal()
    }
    threads_done == THREADS;
    assert(is_readable || !queue_length)
}
