;;; After Ellis, Kovac and Boehm's GCBench: trees of many sizes, built from the top and from the
;;; bottom, beside a tree and an array of floats that stay alive.
;;; The argument is the depth of the lasting tree. Each step up takes about twice as long.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 15 (string->number (car arguments)))))

(define (make-node left right)
  (let ((node (make-vector 4 0)))
    (vector-set! node 0 left)
    (vector-set! node 1 right)
    node))

(define (from-bottom depth)
  (if (= depth 0)
      (make-node #f #f)
      (make-node (from-bottom (- depth 1)) (from-bottom (- depth 1)))))

(define (populate! node depth)
  (when (> depth 0)
    (vector-set! node 0 (make-node #f #f))
    (vector-set! node 1 (make-node #f #f))
    (populate! (vector-ref node 0) (- depth 1))
    (populate! (vector-ref node 1) (- depth 1)))
  node)

(define (from-top depth) (populate! (make-node #f #f) depth))

(define (count node)
  (if node (+ 1 (count (vector-ref node 0)) (count (vector-ref node 1))) 0))

(define (tree-size depth) (- (expt 2 (+ depth 1)) 1))

(define (report . items)
  (write items)
  (newline))

(report 'stretch (count (from-bottom (+ size 2))))

(define lasting-tree (from-top size))
(define lasting-array (vector-map (lambda (i) (/ 1.0 i)) (list->vector (iota (tree-size size) 1))))

(do ((depth 4 (+ depth 2))) ((> depth size))
  (let ((trees (quotient (* 2 (tree-size (+ size 2))) (tree-size depth))))
    (do ((i 1 (+ i 1))) ((= i trees))
      (from-top depth)
      (from-bottom depth))
    (report 'depth depth 'trees trees 'nodes (count (from-top depth)) (count (from-bottom depth)))))

(report 'lasting (count lasting-tree) (vector-ref lasting-array (expt 2 (- size 1))))
