# The overrides of the `balanced` protocol that made the bundled `mos2`.
cutoff_Ry: 48
scf: {grid: [6, 6, 1]}
phonons: {grid: [6, 6, 1], threshold: 1.0e-15}
wannier:
  methods: [window]
  grid: [12, 12, 1]
  bands: 17  # the eleven above the semicore states are an isolated group
  excluded_bands: 6
  projections:
    - {kind: Mo, orbitals: [d]}
    - {kind: S, orbitals: [p]}
spin_orbit: {grid: [6, 6, 1]}
third_order: null  # third_order.py adds it
# Inputs from the literature: the paper's gap at K, and the interlayer distance of bulk MoS2.
scissor: {gap_eV: 2.4, at: [0.333333333333, 0.333333333333, 0]}
screening: {thickness_angstrom: 6.15, valence_electrons: 18}
