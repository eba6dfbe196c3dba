# Six crystals from their structure files alone, beside the bundled ones:  make atlas
# No setting is for a single crystal. The files hold measured lattice constants, which only start the relaxation.
name: atlas
materials:
  - structure: diamond.vasp
  - structure: 3C-SiC.vasp
  - structure: GaAs.vasp
  - structure: MgO.vasp
  - structure: AlN.vasp
  - structure: WS2.vasp   # without spin-orbit coupling, which splits its valence band by about 0.4 eV
  - material: hbn
  - material: mos2-coarse
  - material: si
protocol: fast   # `balanced` takes about ten times as long
overrides:
  relax: true
  gap: first_principles
  quadrupoles: true
  phonons: {jobs: 1000, concurrent_jobs: 1}
  third_order: {most_atoms: 72}
pulses:
  above_gap_eV: 0.3
  width_fs: 10
  fluence_mJ_per_cm2: 0.01
run:
  grid: continuum
  time: {end_fs: 1000, record_every_fs: 2, snapshot_every_fs: 100}
concurrent_jobs: 2
