; What all kernels share: taking arguments from Python, and letting Python interrupt.
; It uses only CPython's stable interface. Pointers have types because LLVM 15 needs them.
; engine.py fills in the words that begin with a dollar sign.

; Py_buffer: data, owner, bytes, item size, read-only, rank, format, shape, and three more.
%view = type {i64, i8*, i64, i64, i32, i32, i8*, i64*, i8*, i8*, i8*}

@gascompile.type_error = external global i8
@gascompile.let_python_run = external global i8
@capsule = private constant [13 x i8] c"BitGenerator\00"
@miscounted = private constant [33 x i8] c"%s takes %zd arguments, not %zd.\00"
@mistyped = private constant [95 x i8] c"Argument %zd does not fit %s. An array must be C-contiguous, and writable if it is marked out.\00"

declare i32 @PyObject_GetBuffer(i8*, %view*, i32)
declare void @PyBuffer_Release(%view*)
declare double @PyFloat_AsDouble(i8*)
declare i64 @PyLong_AsLongLong(i8*)
declare i32 @PyObject_IsTrue(i8*)
declare i8* @PyCapsule_GetPointer(i8*, i8*)
declare i8* @PyErr_Occurred()
declare i8* @PyErr_NoMemory()
declare void @PyErr_Clear()
declare i8* @PyErr_Format(i8*, i8*, ...)
declare i32 @PyGILState_Ensure()
declare void @PyGILState_Release(i32)
declare i8* @PyObject_CallNoArgs(i8*)
declare void @Py_DecRef(i8*)
declare i32 @timespec_get({i64, $long}*, i32)

; Whether a buffer's format is the code, in this machine's byte order. "l" is "q" if it is as wide.
define internal i1 @has_format(%view* %view, i8 %code) {
  %at.format = getelementptr %view, %view* %view, i64 0, i32 6
  %format = load i8*, i8** %at.format
  %first = load i8, i8* %format
  %native = icmp eq i8 %first, 61 ; =
  %ordered = icmp eq i8 %first, $order
  %prefixed = or i1 %native, %ordered
  %skip = zext i1 %prefixed to i64
  %at.letter = getelementptr i8, i8* %format, i64 %skip
  %letter = load i8, i8* %at.letter
  %at.size = getelementptr %view, %view* %view, i64 0, i32 3
  %size = load i64, i64* %at.size
  %is.long = icmp eq i8 %letter, 108 ; l
  %is.wide = icmp eq i64 %size, 8
  %is.int64 = and i1 %is.long, %is.wide
  %found = select i1 %is.int64, i8 113, i8 %letter
  %same = icmp eq i8 %found, %code
  ret i1 %same
}

; Fill one view. A scalar goes where the address of an array's data would.
define internal i1 @take(i8* %object, %view* %view, i8* %wanted) {
  %data = getelementptr %view, %view* %view, i64 0, i32 0
  %owner = getelementptr %view, %view* %view, i64 0, i32 1
  store i8* null, i8** %owner
  %at.rank = getelementptr i8, i8* %wanted, i64 1
  %at.written = getelementptr i8, i8* %wanted, i64 2
  %code = load i8, i8* %wanted
  %rank = load i8, i8* %at.rank
  %is.scalar = icmp eq i8 %rank, 0
  br i1 %is.scalar, label %scalar, label %array
array:
  %written = load i8, i8* %at.written
  %writable = zext i8 %written to i32
  %flags = or i32 %writable, 60 ; PyBUF_C_CONTIGUOUS | PyBUF_FORMAT
  %status = call i32 @PyObject_GetBuffer(i8* %object, %view* %view, i32 %flags)
  %got = icmp eq i32 %status, 0
  br i1 %got, label %buffer, label %refused
refused:
  ret i1 false
buffer:
  %at.axes = getelementptr %view, %view* %view, i64 0, i32 5
  %axes = load i32, i32* %at.axes
  %rank.wide = zext i8 %rank to i32
  %right.rank = icmp eq i32 %axes, %rank.wide
  %right.format = call i1 @has_format(%view* %view, i8 %code)
  %right = and i1 %right.rank, %right.format
  ret i1 %right
scalar:
  switch i8 %code, label %generator [i8 100, label %real  i8 113, label %integer  i8 63, label %boolean]
real:
  %number = call double @PyFloat_AsDouble(i8* %object)
  %bits = bitcast double %number to i64
  br label %taken
integer:
  %whole = call i64 @PyLong_AsLongLong(i8* %object)
  br label %taken
boolean:
  %truth = call i32 @PyObject_IsTrue(i8* %object)
  %truth.wide = zext i32 %truth to i64
  br label %taken
generator:
  %pointer = call i8* @PyCapsule_GetPointer(i8* %object, i8* bitcast ([13 x i8]* @capsule to i8*))
  %address = ptrtoint i8* %pointer to i64
  br label %taken
taken:
  %word = phi i64 [%bits, %real], [%whole, %integer], [%truth.wide, %boolean], [%address, %generator]
  store i64 %word, i64* %data
  %error = call i8* @PyErr_Occurred()
  %fine = icmp eq i8* %error, null
  ret i1 %fine
}

; Release the views, and say whether no exception is set.
define i1 @gascompile.release(%view* %views, i64 %count) {
start:
  br label %head
head:
  %i = phi i64 [0, %start], [%next, %body]
  %more = icmp slt i64 %i, %count
  br i1 %more, label %body, label %done
body:
  %view = getelementptr %view, %view* %views, i64 %i
  call void @PyBuffer_Release(%view* %view)
  %next = add i64 %i, 1
  br label %head
done:
  %error = call i8* @PyErr_Occurred()
  %fine = icmp eq i8* %error, null
  ret i1 %fine
}

; Fill a view for each argument, or raise TypeError. `wanted` has three bytes for each.
define i1 @gascompile.unpack(i8** %objects, i64 %given, %view* %views, i64 %count, i8* %wanted, i8* %described) {
start:
  %counted = icmp eq i64 %given, %count
  br i1 %counted, label %head, label %miscounted
miscounted:
  call i8* (i8*, i8*, ...) @PyErr_Format(i8* @gascompile.type_error, i8* bitcast ([33 x i8]* @miscounted to i8*), i8* %described, i64 %count, i64 %given)
  ret i1 false
head:
  %i = phi i64 [0, %start], [%next, %body]
  %more = icmp slt i64 %i, %count
  br i1 %more, label %body, label %done
body:
  %at.object = getelementptr i8*, i8** %objects, i64 %i
  %object = load i8*, i8** %at.object
  %view = getelementptr %view, %view* %views, i64 %i
  %offset = mul i64 %i, 3
  %code = getelementptr i8, i8* %wanted, i64 %offset
  %fits = call i1 @take(i8* %object, %view* %view, i8* %code)
  %next = add i64 %i, 1
  br i1 %fits, label %head, label %mistyped
mistyped:
  call void @PyErr_Clear()
  call i1 @gascompile.release(%view* %views, i64 %next)
  call i8* (i8*, i8*, ...) @PyErr_Format(i8* @gascompile.type_error, i8* bitcast ([95 x i8]* @mistyped to i8*), i64 %next, i8* %described)
  ret i1 false
done:
  ret i1 true
}

define internal i64 @nanoseconds() {
  %time = alloca {i64, $long}
  call i32 @timespec_get({i64, $long}* %time, i32 1) ; TIME_UTC
  %both = load {i64, $long}, {i64, $long}* %time
  %seconds = extractvalue {i64, $long} %both, 0
  %rest = extractvalue {i64, $long} %both, 1
  %rest.wide = $widen $long %rest to i64
  %whole = mul i64 %seconds, 1000000000
  %sum = add i64 %whole, %rest.wide
  ret i64 %sum
}

; Once a tenth of a second has passed, call an empty Python function. That runs signal handlers and
; raises what another thread has sent. A short call never gets as far as taking Python's lock.
; The state holds when Python last ran (0 at first), whether it raised, and the rounds counted.
define void @gascompile.attend(i64* %state, i64 %length) {
  %raised = getelementptr i64, i64* %state, i64 1
  %rounds = getelementptr i64, i64* %state, i64 2
  store i64 0, i64* %rounds
  %since = load i64, i64* %state
  %now = call i64 @nanoseconds()
  %is.first = icmp eq i64 %since, 0
  br i1 %is.first, label %stamp, label %later
later:
  %passed = sub i64 %now, %since
  %is.due = icmp uge i64 %passed, 100000000 ; also if the clock was set back
  br i1 %is.due, label %due, label %done
due:
  %lock = call i32 @PyGILState_Ensure()
  %earlier = call i8* @PyErr_Occurred() ; a hook's function cannot tell its callers that it raised
  %is.clear = icmp eq i8* %earlier, null
  br i1 %is.clear, label %run, label %ran
run:
  %returned = call i8* @PyObject_CallNoArgs(i8* @gascompile.let_python_run)
  call void @Py_DecRef(i8* %returned)
  br label %ran
ran:
  %result = phi i8* [null, %due], [%returned, %run]
  call void @PyGILState_Release(i32 %lock)
  %failed = icmp eq i8* %result, null
  %flag = zext i1 %failed to i64
  store i64 %flag, i64* %raised
  br label %stamp
stamp:
  %after = call i64 @nanoseconds()
  store i64 %after, i64* %state
  br label %done
done:
  ret void
}

define void @gascompile.out_of_memory(i64* %state, i64 %length) {
  %raised = getelementptr i64, i64* %state, i64 1
  store i64 1, i64* %raised
  %lock = call i32 @PyGILState_Ensure()
  call i8* @PyErr_NoMemory()
  call void @PyGILState_Release(i32 %lock)
  ret void
}
