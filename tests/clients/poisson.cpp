// Poisson's equation on a square, solved by MFEM. Every rank partitions the whole mesh by METIS.
#include <cstdio>
#include <mfem.hpp>

using namespace mfem;

int main() {
    Mpi::Init();
    Hypre::Init();
    Mesh whole = Mesh::MakeCartesian2D(60, 60, Element::TRIANGLE);
    ParMesh mesh(MPI_COMM_WORLD, whole);
    H1_FECollection linear(1, 2);
    ParFiniteElementSpace space(&mesh, &linear);
    Array<int> boundary;
    space.GetBoundaryTrueDofs(boundary);

    ConstantCoefficient one(1), zero(0);
    ParLinearForm load(&space);
    load.AddDomainIntegrator(new DomainLFIntegrator(one));
    load.Assemble();
    ParBilinearForm stiffness(&space);
    stiffness.AddDomainIntegrator(new DiffusionIntegrator(one));
    stiffness.Assemble();

    ParGridFunction u(&space);
    u = 0;
    HypreParMatrix matrix;
    Vector unknowns, right;
    stiffness.FormLinearSystem(boundary, u, load, matrix, unknowns, right);
    CGSolver solver(MPI_COMM_WORLD);
    solver.SetOperator(matrix);
    solver.SetRelTol(1e-12);
    solver.SetMaxIter(2000);
    solver.Mult(right, unknowns);
    stiffness.RecoverFEMSolution(unknowns, load, u);

    // The norm of rank 0's own values shows the partition. The other figures must not depend on it.
    const double norm = u.ComputeL2Error(zero), largest = u.ComputeMaxError(zero);
    if (Mpi::Root())
        std::printf("%.15g %.15g %.15g\n", u.Norml2(), norm, largest);
}
