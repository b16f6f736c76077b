;;; Loads the file of tests that the command line names, and prints how many passed.

(define passed 0)
(define failed 0)

(define (judge form expected thunk)
  (let ((actual (guard (e ((error-object? e) (list 'error (error-object-message e)))) (thunk))))
    (cond ((equal? actual expected) (set! passed (+ passed 1)))
          (else (set! failed (+ failed 1))
                (write (list form 'gave actual 'not expected))
                (newline)))))

(define-syntax test
  (syntax-rules ()
    ((_ expected form) (judge 'form 'expected (lambda () form)))))

;; The form is evaluated at the top level, so that errors of syntax are caught too.
(define-syntax test-error
  (syntax-rules ()
    ((_ message form) (judge 'form '(error message) (lambda () (eval 'form))))))

(define (written x)
  (let ((port (open-output-string)))
    (write x port)
    (get-output-string port)))

(define (parsed text) (read (open-input-string text)))

(load (cadr (command-line)))
(for-each display (list passed " passed, " failed " failed\n"))
(exit (= failed 0))
