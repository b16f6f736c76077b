;;; Continuations, exceptions, parameters and promises.

(define notes '())
(define (note! x) (set! notes (cons x notes)))
(define (noted) (let ((all (reverse notes))) (set! notes '()) all))
(define (noting in out thunk) (dynamic-wind (lambda () (note! in)) thunk (lambda () (note! out))))

(test 3 (+ 1 (call/cc (lambda (k) (* 100 (k 2))))))
(test (1 2) (call-with-values (lambda () (call/cc (lambda (k) (k 1 2)))) list))
(test ((a 0) (a 1) (a 2))
      (let* ((again #f) (x (list 'a (call/cc (lambda (k) (set! again k) 0)))))
        (note! x)
        (if (< (cadr x) 2) (again (+ (cadr x) 1)) (noted))))

;; Only the continuations lead to what the walk's frames hold.
(define (walker tree)
  (define return #f)
  (define (walk t)
    (cond ((pair? t) (walk (car t)) (walk (cdr t)))
          ((not (null? t)) (call/cc (lambda (k) (set! go (lambda () (k #f))) (return t))))))
  (define (go) (walk (map list tree)) (return 'end))
  (lambda () (call/cc (lambda (k) (set! return k) (go)))))
(test (1 2 3 end) (let ((next (walker '((1 2) 3))))
                    (map (lambda (i) (collect-garbage) (next)) '(1 2 3 4))))

(test (a b /b /a c /c a b /b /a)
      (let ((k #f) (rounds 0))
        (noting 'a '/a (lambda () (noting 'b '/b (lambda () (call/cc (lambda (c) (set! k c)))))))
        (set! rounds (+ rounds 1))
        (if (= rounds 1) (noting 'c '/c (lambda () (k #f))) (noted))))

(test 42 (guard (e ((symbol? e) 0) ((assq 'a e) => cdr)) (raise '((a . 42)))))
(test ("why" (1 2)) (guard (e (#t (list (error-object-message e) (error-object-irritants e))))
                      (error "why" 1 2)))
(test (5) (guard (e (else (error-object-irritants e))) (vector 1 (+ 2 (car 5)))))
(test 11 (with-exception-handler (lambda (x) (* x 2)) (lambda () (+ 1 (raise-continuable 5)))))
(test 6 (with-exception-handler values
          (lambda () (guard (e ((string? e) 0)) (+ 1 (raise-continuable 5))))))
(test (in out in out outer)
      (begin (guard (e (#t (note! 'outer)))
               (guard (e (#f 0)) (noting 'in 'out (lambda () (raise 'x)))))
             (noted)))
(test second (guard (e (#t e)) (guard (e (#t (raise 'second))) (raise 'first))))
(test later (guard (e (#t e)) (guard (e (#t 'stale)) 1) (raise 'later)))
(test caught (call/cc (lambda (k)
                        (with-exception-handler (lambda (e) (k 'caught)) (lambda () (cdr 1))))))
(test (1 2) (call-with-values (lambda () (guard (e (#f 0)) (values 1 2))) list))
(test-error "a handler returned from raise" (with-exception-handler values (lambda () (car 1))))

(define width (make-parameter 1 (lambda (n) (* n 10))))
(test (10 20 10) (list (width) (parameterize ((width 2)) (collect-garbage) (width)) (width)))
(test 10 (guard (e (#t (width))) (parameterize ((width 3)) (raise 'x))))
(test-error "not a parameter" (parameterize ((car 1)) 1))

(test (once) (let ((p (delay (note! 'once)))) (force p) (force p) (noted)))
(test 5 (force (let chain ((n 100)) (if (= n 0) (delay 5) (delay-force (chain (- n 1)))))))

(define (build n) (if (= n 0) '() (cons (list n) (build (- n 1)))))
(test 12502500 (apply + (map car (build 5000))))
