! Partition a ring into four parts, and rebalance it once its first vertices have grown heavy.
!
!     gfortran rebalance_ring.f90 $(pkg-config --cflags --libs partmap-fortran)
program rebalance_ring
  use partmap
  implicit none
  integer, parameter :: n = 1000
  type(partmap_problem) :: problem
  integer :: parts(n), v, status
  double precision :: moved

  ! A setting that fails makes partmap_partition fail too, so one check is enough.
  call partmap_new(problem, status)
  call partmap_set_option(problem, "base", "1", status)
  call partmap_set_array(problem, "xadj", [(2*v + 1, v = 0, n)], status)
  call partmap_set_array(problem, "adjncy", [(modulo(v - 2, n) + 1, modulo(v, n) + 1, v = 1, n)], status)
  call partmap_partition(problem, 4, parts, status)
  call check()

  call partmap_set_array(problem, "vertex_weights", [(merge(2, 1, v <= 100), v = 1, n)], status)
  call partmap_rebalance(problem, 4, parts, status)
  call check()
  call partmap_get_figure(problem, "migration_volume", moved, status)
  print "(a, i0, a, i0, a)", "A weight of ", nint(moved), " moves, and vertex 1 is in part ", parts(1), "."
  call partmap_free(problem)

contains

  subroutine check()
    if (status == PARTMAP_OK) return
    print "(a)", partmap_message(problem)
    error stop
  end subroutine

end program
