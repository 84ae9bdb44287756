! partmap's interface for Fortran 2008. It wraps partmap.h, which describes each function.
!
! Vertices and parts count from 0, unless the option "base" is "1". Each routine sets `status`.
module partmap
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: partmap_problem, partmap_new, partmap_free, partmap_set_array, partmap_set_option
  public :: partmap_set_communicator, partmap_partition, partmap_map, partmap_rebalance
  public :: partmap_get_figure, partmap_message

  integer, parameter, public :: PARTMAP_OK = 0, PARTMAP_FAILED = 1
  integer, parameter, public :: PARTMAP_BAD_INPUT = 2, PARTMAP_UNBALANCED = 3
  integer(c_int), parameter :: OF_INT32 = 1, OF_INT64 = 2, OF_DOUBLE = 3

  type :: partmap_problem
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  interface partmap_set_array
    module procedure set_int32, set_int64, set_double
  end interface

  interface
    type(c_ptr) function c_new() bind(c, name="partmap_new")
      import
    end function

    subroutine c_free(problem) bind(c, name="partmap_free")
      import
      type(c_ptr), value :: problem
    end subroutine

    integer(c_int) function c_set_array(problem, name, type, length, values) &
        bind(c, name="partmap_set_array")
      import
      type(c_ptr), value :: problem, values
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int), value :: type
      integer(c_int64_t), value :: length
    end function

    integer(c_int) function c_set_option(problem, name, text) bind(c, name="partmap_set_option")
      import
      type(c_ptr), value :: problem
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function

    integer(c_int) function c_set_communicator(problem, comm) &
        bind(c, name="partmap_set_communicator")
      import
      type(c_ptr), value :: problem
      integer(c_int), value :: comm
    end function

    integer(c_int) function c_partition(problem, k, count, parts) bind(c, name="partmap_partition")
      import
      type(c_ptr), value :: problem
      integer(c_int32_t), value :: k
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(inout) :: parts(*)
    end function

    integer(c_int) function c_map(problem, count, parts) bind(c, name="partmap_map")
      import
      type(c_ptr), value :: problem
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(inout) :: parts(*)
    end function

    integer(c_int) function c_rebalance(problem, k, count, parts) bind(c, name="partmap_rebalance")
      import
      type(c_ptr), value :: problem
      integer(c_int32_t), value :: k
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(inout) :: parts(*)
    end function

    integer(c_int) function c_get_figure(problem, name, figure) bind(c, name="partmap_get_figure")
      import
      type(c_ptr), value :: problem
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: figure
    end function

    type(c_ptr) function c_message(problem) bind(c, name="partmap_message")
      import
      type(c_ptr), value :: problem
    end function

    integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  subroutine partmap_new(problem, status)
    type(partmap_problem), intent(out) :: problem
    integer, intent(out) :: status
    problem%handle = c_new()
    status = merge(PARTMAP_OK, PARTMAP_FAILED, c_associated(problem%handle))
  end subroutine

  subroutine partmap_free(problem)
    type(partmap_problem), intent(inout) :: problem
    call c_free(problem%handle)
    problem%handle = c_null_ptr
  end subroutine

  subroutine set_int32(problem, name, values, status)
    type(partmap_problem), intent(in) :: problem
    character(*), intent(in) :: name
    integer(c_int32_t), intent(in), contiguous, target :: values(:)
    integer, intent(out) :: status
    type(c_ptr) :: first
    first = c_null_ptr
    if (size(values) > 0) first = c_loc(values)
    status = c_set_array(problem%handle, for_c(name), OF_INT32, size(values, kind=c_int64_t), first)
  end subroutine

  subroutine set_int64(problem, name, values, status)
    type(partmap_problem), intent(in) :: problem
    character(*), intent(in) :: name
    integer(c_int64_t), intent(in), contiguous, target :: values(:)
    integer, intent(out) :: status
    type(c_ptr) :: first
    first = c_null_ptr
    if (size(values) > 0) first = c_loc(values)
    status = c_set_array(problem%handle, for_c(name), OF_INT64, size(values, kind=c_int64_t), first)
  end subroutine

  subroutine set_double(problem, name, values, status)
    type(partmap_problem), intent(in) :: problem
    character(*), intent(in) :: name
    real(c_double), intent(in), contiguous, target :: values(:)
    integer, intent(out) :: status
    type(c_ptr) :: first
    first = c_null_ptr
    if (size(values) > 0) first = c_loc(values)
    status = c_set_array(problem%handle, for_c(name), OF_DOUBLE, size(values, kind=c_int64_t), first)
  end subroutine

  subroutine partmap_set_option(problem, name, text, status)
    type(partmap_problem), intent(in) :: problem
    character(*), intent(in) :: name, text
    integer, intent(out) :: status
    status = c_set_option(problem%handle, for_c(name), for_c(text))
  end subroutine

  ! With the module mpi_f08, pass comm%mpi_val.
  subroutine partmap_set_communicator(problem, comm, status)
    type(partmap_problem), intent(in) :: problem
    integer, intent(in) :: comm
    integer, intent(out) :: status
    status = c_set_communicator(problem%handle, int(comm, c_int))
  end subroutine

  subroutine partmap_partition(problem, k, parts, status)
    type(partmap_problem), intent(in) :: problem
    integer, intent(in) :: k
    integer(c_int32_t), intent(inout) :: parts(:)
    integer, intent(out) :: status
    status = c_partition(problem%handle, int(k, c_int32_t), size(parts, kind=c_int64_t), parts)
  end subroutine

  subroutine partmap_map(problem, parts, status)
    type(partmap_problem), intent(in) :: problem
    integer(c_int32_t), intent(inout) :: parts(:)
    integer, intent(out) :: status
    status = c_map(problem%handle, size(parts, kind=c_int64_t), parts)
  end subroutine

  subroutine partmap_rebalance(problem, k, parts, status)
    type(partmap_problem), intent(in) :: problem
    integer, intent(in) :: k
    integer(c_int32_t), intent(inout) :: parts(:)
    integer, intent(out) :: status
    status = c_rebalance(problem%handle, int(k, c_int32_t), size(parts, kind=c_int64_t), parts)
  end subroutine

  subroutine partmap_get_figure(problem, name, figure, status)
    type(partmap_problem), intent(in) :: problem
    character(*), intent(in) :: name
    real(c_double), intent(out) :: figure
    integer, intent(out) :: status
    status = c_get_figure(problem%handle, for_c(name), figure)
  end subroutine

  function partmap_message(problem) result(message)
    type(partmap_problem), intent(in) :: problem
    character(:), allocatable :: message
    character(kind=c_char), pointer :: letters(:)
    type(c_ptr) :: text
    text = c_message(problem%handle)
    call c_f_pointer(text, letters, [c_strlen(text)])
    allocate (character(size(letters)) :: message)
    message = transfer(letters, message)
  end function

  pure function for_c(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, kind=c_char) :: for_c
    for_c = trim(text)//c_null_char
  end function

end module
