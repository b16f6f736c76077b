;;; What a program can see of the collector. Each collection frees all that is unreachable.

(define (statistic name) (cdr (assq name (heap-statistics))))

(define kept (list 'kept))
(test ((kept) gone 7 #\a)
      (let ((boxes (map make-weak-box (list kept (list 'dropped) 7 #\a))))
        (collect-garbage)
        (map (lambda (b) (weak-box-value b 'gone)) boxes)))

;; A tail call lets go of its caller's variables, and a closure of those that it does not use.
(define (is-gone? b) (collect-garbage) (not (weak-box-value b)))
(test (#t #f) (let ((tail (lambda (x) (is-gone? (make-weak-box x))))
                    (inner (lambda (x) (list (is-gone? (make-weak-box x)) x))))
                (list (tail (list 1)) (car (inner (list 1))))))
(test (#t 2) (let ((both (let ((x (list 1)) (y 2)) (cons (make-weak-box x) (lambda () y)))))
               (list (is-gone? (car both)) ((cdr both)))))

;; A value that points to its own key does not keep it. One that is another key does.
(define weak (make-weak-hash-table))
(define head (list 'head))
(do ((i 0 (+ i 1)) (key head (hash-table-ref weak key))) ((= i 50))
  (hash-table-set! weak key (list i))
  (let ((lonely (list i))) (hash-table-set! weak lonely (vector lonely))))
(test 50 (begin (collect-garbage) (hash-table-size weak)))
(test 49 (begin (hash-table-delete! weak (hash-table-ref weak head))
                (hash-table-set! weak kept 49)
                (hash-table-ref weak kept)))
(test 2 (begin (collect-garbage) (hash-table-size weak)))
(test (((kept) . 49)) (begin (set! head #f) (collect-garbage) (hash-table->alist weak)))

(test #t (is-gone? (make-weak-box (string->symbol "never written in this file"))))
(test #t (let ((name (string->symbol "held")))
           (collect-garbage)
           (eq? name (string->symbol "held"))))
(eval (list 'define (string->symbol "only-a-global") 5))
(test 5 (begin (collect-garbage) (eval (string->symbol "only-a-global"))))

;; Keys are found after they have moved. Dropping most of their neighbors makes that worthwhile.
(define by-identity (make-hash-table eq?))
(define keys (filter (lambda (key) (= 0 (modulo (car key) 20))) (map list (iota 4000))))
(for-each (lambda (key) (hash-table-set! by-identity key (car key))) keys)
(test 398000 (begin (collect-garbage)
                    (collect-garbage)
                    (apply + (map (lambda (key) (hash-table-ref by-identity key)) keys))))
(test #t (> (statistic 'cycles) 8))
