#!/usr/bin/env bash
# The Scheme interpreter's prompt, its limits, and the files that people give it.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

scheme() {
    example scheme "$@"
}

out_is() {
    diff <(printf '%s\n' "$@") out
}

prompt_survives_errors() {
    scheme 1 <<'END'
(define (inner x) (+ 1 (car x)))
(define (outer x) (list (inner x)))
(outer 5)
(parameterize ((current-output-port (open-output-string))) (raise 'oops))
(let ((x)) x)
(define ring (list 1)) (set-cdr! ring ring)
(error "bad thing:" "text" ring)
(values "still" 'here)
END
    out_is '"still"' here
    has err '^stdin:3: car: not a pair: 5$'
    has err '^  within inner, outer$'
    has err '^stdin:4: raised and not handled: oops$'
    has err '^stdin:5: bad syntax: \(let \(\(x\)\) x\)$'
    has err '^stdin:7: bad thing: "text" \((1 )+\.\.\.\)$'
}

prompt_on_a_terminal() {
    command -v script >/dev/null || tap_skip "no script command"
    printf '%s\n' '(+ 40 2)' '#what (exit 9)' '(* 6 9)' |
        script -qec "'$examples/scheme'" /dev/null >out
    has out '> 42'
    has out 'stdin:2: unknown syntax: #what'
    has out '> 54'
}

interrupt_stops_an_expression() {
    command -v script >/dev/null || tap_skip "no script command"
    mkfifo started
    {
        echo '(begin (call-with-output-file "started" newline) (let spin () (spin)))'
        cat started >/dev/null
        printf '\003(* 6 9)\n'
    } | script -qec "exec '$examples/scheme'" /dev/null >out
    has out 'stdin:1: interrupted'
    has out '> 54'
}

survives_a_full_heap() {
    METRO_CONF=heap_limit:4M scheme 1 <<'END'
(define (fill items) (fill (cons (make-vector 50) items)))
(do ((i 0 (+ i 1))) ((= i 3) 'caught) (guard (e ((memory-error? e) i)) (fill '())))
(guard (e ((memory-error? e) 'refused)) (make-vector 100000000000000000))
(with-exception-handler fill (lambda () (fill '())))
(define hoard '())
(define (grow) (set! hoard (cons 1 hoard)) (grow))
(grow)
(grow)
(grow)
(grow)
(set! hoard '())
(length (iota 20000))
END
    out_is caught refused 20000
    has err '^stdin:(4|7|8|9|10): out of memory$' 5
}

# Each loop would fill the heap or the stack if anything stayed behind.
runs_in_constant_space() {
    METRO_CONF=heap_limit:4M scheme 0 <<'END'
(define (wide n a b c d e f g h i j k l m o p q r s t)
  (cond ((= n 0) 'tail)
        (else (case 1 ((1) (and #t (or #f (when #t (apply wide (- n 1) filler)))))))))
(define filler (iota 19))
(apply wide 210000 filler)
(define (from n) (delay (cons n (from (+ n 1)))))
(define (drop stream n) (if (= n 0) (car (force stream)) (drop (cdr (force stream)) (- n 1))))
(list (drop (from 0) 60000))
(do ((i 0 (+ i 1))) ((= i 200000) 'symbols) (string->symbol (number->string i)))
(do ((i 0 (+ i 1))) ((= i 20) 'vectors) (make-vector 150000))
END
    out_is tail '(60000)' symbols vectors
}

recurses_deeply() {
    scheme 1 <<'END'
(define (depth n) (if (= n 0) 0 (+ 1 (depth (- n 1)))))
(depth 1000000)
(guard (e (#t (error-object-message e))) (depth -1))
(with-exception-handler (lambda (e) (depth -1)) (lambda () (depth -1)))
(define (nest n x) (if (= n 0) x (nest (- n 1) (list x))))
(equal? (nest 100000 1) (nest 100000 1))
(depth 3)
END
    out_is 1000000 '"recursion too deep"' 3
    has err '^stdin:4: recursion too deep$'
    has err '^stdin:6: equal\?: nested too deeply$'
}

a_program_stops_at_its_first_error() {
    printf '%s\n' '#!/usr/bin/env scheme' '(write (command-line))' \
        '(dynamic-wind newline (lambda () (car 1)) (lambda () (display "after\n")))' \
        '(display "never")' >program
    scheme 1 program --flag 'two words'
    out_is '("program" "--flag" "two words")' after
    has err '^program:3: car: not a pair: 1$'
}

exit_flushes_and_reports() {
    scheme 7 <<<'(define p (open-output-file "file")) (display "saved\n" p) (exit 7)'
    diff - file <<<saved
    scheme 1 <<<'(define p (open-output-file "/dev/full")) (display "lost" p) (exit)'
    has err 'cannot write.*No space'
    scheme 1 <<<'(display "lost" (open-output-file "/dev/full")) (collect-garbage)'
    has err 'cannot write /dev/full: No space'
}

encodings() {
    local encoding ending
    for ending in '\n' '\r\n' '\r'; do
        printf '\xef\xbb\xbf; é%b(write\xc2\xa0"😀%b")%b(newline) (oops)' \
            "$ending" "$ending" "$ending" >text
        for encoding in UTF-8 UTF-16LE UTF-16BE; do
            iconv -f UTF-8 -t "$encoding" text >encoded
            scheme 1 encoded
            out_is '"😀\n"'
            has err '^encoded:4: unbound variable: oops$'
        done
    done
}

# refused TEXT MESSAGE: the text may have backslash escapes.
refused() {
    printf '%b' "$1" >text
    scheme 1 text
    has err "^text:$2"
}

unreadable_text() {
    refused '1\n(a\n(b)\n' '2: this \( is never closed'
    refused '1\n"a\nb' '2: this string is never closed'
    refused '#| a\n' '1: this #\| comment is never closed'
    refused '\n\n1)' '3: this \) closes nothing'
    refused '\n"caf\xe9"' '2: not valid UTF-8'
    refused '\x7fELF' '1: unexpected control character 127'
    refused ';\0a\0' '1: a NUL character.*UTF-16 with no byte-order mark'
    refused '\xff\xfe1\0\n\0\0\xd8' '2: not valid UTF-16'
    refused '\xff\xd8\xff' '1: not valid UTF-'
    scheme 1 <"$examples/scheme"
    has err '^stdin:1: unexpected control character'
}

bad_arguments() {
    scheme 2 absent
    has err '^scheme: cannot open absent: No such file'
    scheme 1 .
    has err '^scheme: cannot read \.: Is a directory'
    scheme 2 --fast
    has err 'no such option'
    METRO_CONF=no_such_key:1 scheme 2 </dev/null
    has err no_such_key
    scheme 0 --help
    has out '^usage'
}

check "the prompt goes on after errors, and says where they were" prompt_survives_errors
check "on a terminal, it prompts, and goes on after bad text" prompt_on_a_terminal
check "Ctrl-C stops an expression" interrupt_stops_an_expression
check "handlers and the prompt survive a full heap" survives_a_full_heap
check "tail calls, streams and dropped symbols take no space" runs_in_constant_space
check "deep recursion works, or is an error" recurses_deeply
check "a program stops at its first error" a_program_stops_at_its_first_error
check "output is flushed at exit, and its loss is reported" exit_flushes_and_reports
check "byte-order marks, UTF-16 and every line ending" encodings
check "text that cannot be read is refused, with its line" unreadable_text
check "bad arguments" bad_arguments
tap_end
