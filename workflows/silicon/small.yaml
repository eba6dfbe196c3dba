# Overrides of the `fast` protocol that run in minutes on one core. They show that the chain works; nothing is converged.
# There is no projection and no window here: the chain finds those.
cutoff_Ry: 10
scf: {grid: [4, 4, 4]}
phonons: {grid: [2, 2, 2]}
wannier: {grid: [6, 6, 6], bands: 12}
third_order: {supercell: [2, 2, 2]}  # without D3Q
gw: {grid: [4, 4, 4], bands: 20, cutoff_Ry: 2}  # with Yambo
