! The built-in Hodgkin-Huxley neuron for AUTO-07p, with the current as its first parameter.
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: v, m, h, n

  v = u(1); m = u(2); h = u(3); n = u(4)
  f(1) = par(1) - 120*m**3*h*(v - 50) - 36*n**4*(v + 77) - 0.3d0*(v + 54.4d0)
  f(2) = 0.1d0*(v + 40)/(1 - exp(-(v + 40)/10))*(1 - m) - 4*exp(-(v + 65)/18)*m
  f(3) = 0.07d0*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10))
  f(4) = 0.01d0*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125d0*exp(-(v + 65)/80)*n
end subroutine

subroutine stpnt(ndim, u, par, t)
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t

  par(1) = 0
  u = (/ -64.9997d0, 0.05293d0, 0.59611d0, 0.31768d0 /)
end subroutine

subroutine bcnd
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine

subroutine pvls
end subroutine
