;;; Multiple values, continuations, exceptions, records, parameters and promises.

(define (list . items) items)

(define %several (list 'values))

(define (values . items)
  (if (and (pair? items) (null? (cdr items))) (car items) (%record %several items)))

(define (%values->list result)
  (if (%record? result %several) (%record-ref result %several 0) (list result)))

(define (call-with-values producer consumer)
  (apply consumer (%values->list (producer))))

;; Both are innermost first. A wind is #(before after handlers depth).
(define %handlers '())
(define %winds '())

(define (%depth winds)
  (if (null? winds) 0 (vector-ref (car winds) 3)))

(define (%run-wind wind which)
  (set! %handlers (vector-ref wind 2))
  ((vector-ref wind which)))

(define (%rewind target)
  (cond ((eq? target %winds))
        ((> (%depth target) (%depth %winds))
         (%rewind (cdr target))
         (%run-wind (car target) 0)
         (set! %winds target))
        (else
         (let ((wind (car %winds)))
           (set! %winds (cdr %winds))
           (%run-wind wind 1))
         (%rewind target))))

(define (dynamic-wind before thunk after)
  (before)
  (set! %winds (cons (vector before after %handlers (+ (%depth %winds) 1)) %winds))
  (let ((result (thunk)))
    (set! %winds (cdr %winds))
    (after)
    result))

(define (call-with-current-continuation receiver)
  (let ((winds %winds) (handlers %handlers))
    (%call-with-continuation
     (lambda (stack)
       (define (continuation . results)
         (%rewind winds)
         (set! %handlers handlers)
         (%resume stack (apply values results)))
       (receiver continuation)))))

(define call/cc call-with-current-continuation)

(define (%with-handlers handlers thunk)
  (let ((outer %handlers))
    (set! %handlers handlers)
    (let ((result (thunk)))
      (set! %handlers outer)
      result)))

(define (with-exception-handler handler thunk)
  (%with-handlers (cons handler %handlers) thunk))

(define (raise-continuable object)
  (let ((handlers %handlers))
    (when (null? handlers)
      (%rewind '())
      (%give-up object))
    (%with-handlers (cdr handlers) (lambda () ((car handlers) object)))))

(define (raise object)
  (raise-continuable object)
  (set! %handlers (cdr %handlers))
  (error "a handler returned from raise" object))

(define (error message . irritants)
  (raise (%make-error message irritants)))

;; It copies no stack, so it works when memory or the stack has run out.
(define (%guard body choose)
  (let ((winds %winds) (handlers %handlers))
    ((%call-with-escape
      (lambda (depth)
        (define (handler object)
          (let ((inner-winds %winds))
            (%rewind winds)
            (set! %handlers handlers)
            (let ((clause (choose object)))
              (if clause (%escape depth clause)))
            (%rewind inner-winds)
            (set! %handlers handlers)
            (raise-continuable object)))
        (let ((result (with-exception-handler handler body)))
          (lambda () result)))))))

(define (%by-arity all-formals procedures)
  (define (fits? formals arguments)
    (cond ((pair? formals) (and (pair? arguments) (fits? (cdr formals) (cdr arguments))))
          ((null? formals) (null? arguments))
          (else #t)))
  (lambda arguments
    (let next ((all-formals all-formals) (procedures procedures))
      (cond ((null? procedures) (error "no clause of case-lambda takes these" arguments))
            ((fits? (car all-formals) arguments) (apply (car procedures) arguments))
            (else (next (cdr all-formals) (cdr procedures)))))))

(define (%index-of field fields)
  (if (eq? field (car fields)) 0 (+ 1 (%index-of field (cdr fields)))))

(define (%getter type field)
  (let ((index (%index-of field (cdr type))))
    (lambda (record) (%record-ref record type index))))

(define (%setter type field)
  (let ((index (%index-of field (cdr type))))
    (lambda (record new) (%record-set! record type index new))))

;; Each parameter has a (value . converter) here, for as long as the parameter lives.
(define %parameters (make-weak-hash-table))

(define (make-parameter initial . optional)
  (let* ((convert (if (null? optional) values (car optional)))
         (state (cons (convert initial) convert)))
    (define (parameter) (car state))
    (hash-table-set! %parameters parameter state)
    parameter))

(define (%parameterize parameters settings body)
  (define (state-of parameter)
    (or (hash-table-ref/default %parameters parameter #f) (error "not a parameter" parameter)))
  (let* ((states (map state-of parameters))
         (others (map (lambda (state setting) ((cdr state) setting)) states settings)))
    (define (swap!)
      (let ((current (map car states)))
        (for-each set-car! states others)
        (set! others current)))
    (dynamic-wind swap! body swap!)))

;; The state is (#t . value) or (#f . thunk). Chained promises share one, and so take no space.
(define-record-type promise (%promise state) promise? (state %state %set-state!))

(define (make-promise x)
  (if (promise? x) x (%promise (cons #t x))))

(define (force x)
  (cond ((not (promise? x)) x)
        ((car (%state x)) (cdr (%state x)))
        (else
         (let* ((next ((cdr (%state x))))
                (state (%state x)))
           (unless (car state)
             (set-car! state (car (%state next)))
             (set-cdr! state (cdr (%state next)))
             (%set-state! next state))
           (force x)))))

(define (interaction-environment) 'interaction-environment)
(define (eval form . environment) ((%compile form)))

(define (exit . status)
  (%rewind '())
  (%exit (if (null? status) #t (car status))))
