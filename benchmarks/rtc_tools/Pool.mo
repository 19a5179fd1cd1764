model Pool
  // The reference site in fractions of its largest release; storage is in hours of that release.
  input Real inflow(fixed = true);
  input Real price(fixed = true);
  input Real turbine(fixed = false, min = 0, max = 1);
  input Real spill(fixed = false, min = 0, max = 1);
  Real release;
  Real storage(min = 0);
equation
  release = turbine + spill;
  3600 * der(storage) = inflow - release;
end Pool;
