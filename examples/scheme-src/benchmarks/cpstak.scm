;;; Takeuchi's function in continuation-passing style, after Gabriel's CPSTAK: nothing but closures
;;; and tail calls. The argument is the number of times to compute (tak 18 12 6). Prints their sum.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 400 (string->number (car arguments)))))

(define (tak x y z k)
  (if (< y x)
      (tak (- x 1) y z
           (lambda (a)
             (tak (- y 1) z x
                  (lambda (b)
                    (tak (- z 1) x y (lambda (c) (tak a b c k)))))))
      (k z)))

(do ((i 0 (+ i 1)) (total 0 (+ total (tak 18 12 6 (lambda (result) result)))))
    ((= i size) (write total) (newline)))
