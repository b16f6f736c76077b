;;; Derived syntax. A name that starts with % is for the library alone.

(define-syntax let
  (syntax-rules ()
    ((_ ((name init) ...) form more ...)
     ((lambda (name ...) form more ...) init ...))
    ((_ loop ((name init) ...) form more ...)
     (((lambda () (define (loop name ...) form more ...) loop)) init ...))))

(define-syntax let*
  (syntax-rules ()
    ((_ () form more ...) (let () form more ...))
    ((_ (first rest ...) form more ...) (let (first) (let* (rest ...) form more ...)))))

(define-syntax letrec*
  (syntax-rules ()
    ((_ ((name init) ...) form more ...) (let () (define name init) ... (let () form more ...)))))

(define-syntax letrec
  (syntax-rules ()
    ((_ bindings form more ...) (letrec* bindings form more ...))))

(define-syntax and
  (syntax-rules ()
    ((_) #t)
    ((_ last) last)
    ((_ test more ...) (if test (and more ...) #f))))

(define-syntax or
  (syntax-rules ()
    ((_) #f)
    ((_ last) last)
    ((_ test more ...) ((lambda (found) (if found found (or more ...))) test))))

(define-syntax when
  (syntax-rules ()
    ((_ test form more ...) (if test (begin form more ...)))))

(define-syntax unless
  (syntax-rules ()
    ((_ test form more ...) (if test (begin) (begin form more ...)))))

(define-syntax cond
  (syntax-rules (else =>)
    ((_) (begin))
    ((_ (else form more ...)) (begin form more ...))
    ((_ (test => receiver) . clauses)
     (let ((found test)) (if found (receiver found) (cond . clauses))))
    ((_ (test) . clauses) (or test (cond . clauses)))
    ((_ (test . forms) . clauses) (if test (begin . forms) (cond . clauses)))))

(define-syntax case
  (syntax-rules ()
    ((_ key clause ...) (let ((subject key)) (%case subject clause ...)))))

(define-syntax %case
  (syntax-rules (else =>)
    ((_ subject) (begin))
    ((_ subject (else => receiver)) (receiver subject))
    ((_ subject (else form more ...)) (begin form more ...))
    ((_ subject ((datum ...) form more ...) . clauses)
     (if (or (eqv? subject 'datum) ...)
         (%case subject (else form more ...))
         (%case subject . clauses)))))

(define-syntax do
  (syntax-rules ()
    ((_ ((name init . step) ...) (test result ...) form ...)
     (let do-loop ((name init) ...)
       (if test
           (begin result ...)
           (begin form ... (do-loop (%step name . step) ...)))))))

(define-syntax %step
  (syntax-rules ()
    ((_ name) name)
    ((_ name step) step)))

(define-syntax quasiquote
  (syntax-rules ()
    ((_ template) (%quasi template))))

;; There is one operand after the template for each quasiquote inside the outermost.
(define-syntax %quasi
  (syntax-rules (quasiquote unquote unquote-splicing)
    ((_ (unquote x)) x)
    ((_ ((unquote-splicing x) . rest)) (append x (%quasi rest)))
    ((_ (unquote x) inner . levels) (cons 'unquote (%quasi (x) . levels)))
    ((_ (unquote-splicing x) inner . levels) (cons 'unquote-splicing (%quasi (x) . levels)))
    ((_ (quasiquote x) . levels) (cons 'quasiquote (%quasi (x) inner . levels)))
    ((_ (first . rest) . levels) (cons (%quasi first . levels) (%quasi rest . levels)))
    ((_ #(item ...) . levels) (list->vector (%quasi (item ...) . levels)))
    ((_ atom . levels) 'atom)))

(define-syntax case-lambda
  (syntax-rules ()
    ((_ (formals form more ...) ...)
     (%by-arity (list 'formals ...) (list (lambda formals form more ...) ...)))))

(define-syntax let*-values
  (syntax-rules ()
    ((_ () form more ...) (let () form more ...))
    ((_ ((formals init) . rest) form more ...)
     (call-with-values (lambda () init) (lambda formals (let*-values rest form more ...))))))

(define-syntax let-values
  (syntax-rules ()
    ((_ bindings form more ...) (%let-values bindings () form more ...))))

;; Each init becomes a thunk before any name is bound.
(define-syntax %let-values
  (syntax-rules ()
    ((_ () bindings . body) (let*-values bindings . body))
    ((_ ((formals init) . rest) (binding ...) . body)
     (let ((thunk (lambda () init))) (%let-values rest (binding ... (formals (thunk))) . body)))))

(define-syntax define-values
  (syntax-rules ()
    ((_ (name ... . rest) init)
     (begin (define name #f) ...
            (%define-rest rest)
            (%assign-values (name ... . rest) () init)))))

(define-syntax %define-rest
  (syntax-rules ()
    ((_ ()) (begin))
    ((_ name) (define name #f))))

(define-syntax %assign-values
  (syntax-rules ()
    ((_ () ((name new) ...) init) (let*-values (((new ...) init)) (begin) (set! name new) ...))
    ((_ (first . rest) (done ...) init) (%assign-values rest (done ... (first new)) init))
    ((_ rest ((name new) ...) init)
     (let*-values (((new ... . others) init)) (set! name new) ... (set! rest others)))))

(define-syntax define-record-type
  (syntax-rules ()
    ((_ type (constructor argument ...) predicate (field . procedures) ...)
     (begin (define type (list 'type 'field ...))
            (define constructor
              (let ((t type) (field #f) ...)
                (define (constructor argument ...) (%record t field ...))
                constructor))
            (define predicate (let ((t type)) (lambda (x) (%record? x t))))
            (%define-field type field . procedures) ...))))

(define-syntax %define-field
  (syntax-rules ()
    ((_ type field getter) (define getter (%getter type 'field)))
    ((_ type field getter setter)
     (begin (%define-field type field getter) (define setter (%setter type 'field))))))

(define-syntax parameterize
  (syntax-rules ()
    ((_ ((parameter init) ...) form more ...)
     (%parameterize (list parameter ...) (list init ...) (lambda () form more ...)))))

(define-syntax guard
  (syntax-rules ()
    ((_ (name clause ...) form more ...)
     (%guard (lambda () form more ...) (lambda (name) (%choose clause ...))))))

;; The clause that applies, as a thunk, or #f.
(define-syntax %choose
  (syntax-rules (else =>)
    ((_) #f)
    ((_ (else form more ...)) (lambda () form more ...))
    ((_ (test => receiver) . clauses)
     (let ((found test)) (if found (lambda () (receiver found)) (%choose . clauses))))
    ((_ (test) . clauses) (%choose (test => values) . clauses))
    ((_ (test . forms) . clauses) (if test (lambda () . forms) (%choose . clauses)))))

(define-syntax delay-force
  (syntax-rules ()
    ((_ promise) (%promise (cons #f (lambda () promise))))))

(define-syntax delay
  (syntax-rules ()
    ((_ form) (delay-force (%promise (cons #t form))))))

;; There are no libraries, but programs written for them start like this.
(define-syntax import
  (syntax-rules (scheme)
    ((_ (scheme name) ...) (begin))))
