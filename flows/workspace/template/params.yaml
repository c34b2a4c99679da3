# Every key is described in docs/params.md of the radpl repository.

seed: 0 # of the splits and the fits

datasets: # the folders of data/, with their reading options; `radpl data add` writes these
  orl:
    bundled: true

features: # one cached DVC stage each
  orl_pixels:
    dataset: orl
    steps:
      - pixels: {size: 32}
  orl_faces:
    dataset: orl
    steps:
      - random_faces: {n_components: 504}
  orl_pyramid:
    dataset: orl
    steps:
      - pyramid: {n_words: 50, levels: 3}

experiments:
  orl:
    features: orl_pixels
    train_per_class: 5
    atoms: 5
    splits: 10
    split_copies: true # as the paper's protocols do; leave it out for your own sets
    pictures: true
    methods:
      radpl: {ridge: null, rule: null, alpha: null, beta: 7e-4, lam: null} # null: chosen in each fit
      radpl-kernel: {}
      dpl: {tau: 0.05, lam: 3e-3, gamma: 1e-4}
      ridge: {}
  orl_faces:
    features: orl_faces
    train_per_class: 5
    atoms: 5
    splits: 10
    split_copies: true
    methods:
      radpl: {ridge: null, rule: null, alpha: null, beta: 7e-4, lam: null}
      radpl-kernel: {}
  orl_pyramid:
    features: orl_pyramid
    per_split:
      - pca: {n_components: 150}
    train_per_class: 5
    atoms: 5
    splits: 10
    split_copies: true
    methods:
      radpl: {ridge: null, rule: null, alpha: null, beta: 7e-4, lam: null}

# models: # trained, judged and released by `dvc repro`; see docs/releases.md
#   faces: {dataset: orl}

execution:
  dask: null # local, or a scheduler's address
  workers: null # fits at once; one per core by default
  keep_models: all # all, first or none of each method's splits

run_studies: [] # a list of names, or all

comparison: # the methods of a study that lists none
  src: {}
  ksvd: {}
  dksvd: {}
  lcksvd1: {}
  lcksvd2: {}
  dlsi: {rule: residual} # the paper gives it SRC's rule
  copar: {}
  fddl: {}
  lrsdl: {}
  addl: {}
  dpl: {}
  radpl: {}
  radpl-kernel: {}
  radpl-auto: {} # starts from the images, whatever the experiment's features
  radpl-paper: {splits: 3}
  ridge: {}
  svm: {}
  nn: {}
  rbf-svm: {}
  kernel-ridge: {}
  logistic: {}

studies: # each runs on those of its experiments that are switched on
  orl_methods:
    kind: recognition
    title: All methods on ORL
    experiments: [orl]
  table_4:
    kind: recognition
    title: Table IV, YaleB
    published: IV
    experiments: [yaleb]
    override: # the printed algorithm gets the paper's weights for each set
      radpl-paper: {alpha: 1e-4, beta: 5e-3, lam: 1e-4}
  table_5:
    kind: recognition
    title: Table V, AR
    published: V
    experiments: [ar]
    override:
      radpl-paper: {alpha: 5e-5, beta: 1, lam: 0.01}
      src: {n_atoms: 5, title: SRC (5 atoms)}
      src_all: {method: src, title: SRC (all samples)}
  table_6:
    kind: recognition
    title: Table VI, PIE
    published: VI
    experiments: [pie_20, pie, pie_40]
    override: # the slow methods run the first 3 splits
      src: {splits: 3}
      ksvd: {splits: 3}
      dksvd: {splits: 3}
      lcksvd1: {splits: 3}
      lcksvd2: {splits: 3}
      dlsi: {splits: 3}
      copar: {splits: 3}
      fddl: {splits: 3}
      lrsdl: {splits: 3}
      svm: {splits: 3}
      rbf-svm: {splits: 3}
      logistic: {splits: 3}
      radpl-auto: {splits: 3}
      radpl-paper: {alpha: 1e-5, beta: 5e-3, lam: 5e-5}
  table_7:
    kind: recognition
    title: Table VII, UMIST
    published: VII
    experiments: [umist]
    override:
      radpl-paper: {alpha: 5e-3, beta: 0.05, lam: 5e-5}
      radpl_2_atoms: {method: radpl, n_atoms: 2, title: RA-DPL (2 atoms)}
  table_8:
    kind: recognition
    title: Table VIII, Fifteen scenes
    published: VIII
    experiments: [scene15]
    override:
      radpl-paper: {alpha: 5e-5, beta: 5e-5, lam: 5e-5}
  table_9:
    kind: recognition
    title: Table IX, ETH80
    published: IX
    experiments: [eth80]
    override:
      radpl-paper: {alpha: 10, beta: 1e-3, lam: 0.5}
  table_10:
    kind: recognition
    title: Table X, AR with convolutional features
    published: X
    experiments: [ar_conv_5, ar_conv_10]
    override:
      radpl-paper: {alpha: 5e-5, beta: 0.05, lam: 5e-3}
  table_11:
    kind: recognition
    title: Table XI, PIE with convolutional features
    published: XI
    experiments: [pie_conv_20, pie_conv, pie_conv_40]
    override:
      src: {splits: 3}
      ksvd: {splits: 3}
      dksvd: {splits: 3}
      lcksvd1: {splits: 3}
      lcksvd2: {splits: 3}
      dlsi: {splits: 3}
      copar: {splits: 3}
      fddl: {splits: 3}
      lrsdl: {splits: 3}
      svm: {splits: 3}
      rbf-svm: {splits: 3}
      logistic: {splits: 3}
      radpl-auto: {splits: 3}
      radpl-paper: {alpha: 5e-4, beta: 0.5, lam: 5e-4}
  ablation:
    kind: recognition
    title: Table III, ablation
    published: III
    experiments: [pie, umist, scene15, eth80]
    methods:
      no_alpha: {method: radpl, alpha: 0, title: α = 0}
      no_beta: {method: radpl, alpha: 4e-3, beta: 0, title: β = 0}
      no_lam: {method: radpl, alpha: 4e-3, lam: 0, title: λ = 0}
      radpl: {alpha: 4e-3} # fixed weights, as α = 0 has
  convergence:
    kind: convergence
    title: Fig. 2, convergence
    experiments: [orl, ar, yaleb, pie, umist, eth80]
    methods:
      radpl: {max_iter: 30, tol: 0}
  grid_beta_lam:
    kind: grid
    title: Fig. 3a, β and λ
    experiments: [yaleb]
    methods: {radpl: {alpha: 4e-3}}
    vary: {beta: [1e-5, 7e-4, 0.05, 5, 500], lam: [1e-6, 4e-5, 5e-4, 2e-3, 5e-3]}
  grid_alpha_lam:
    kind: grid
    title: Fig. 3b, α and λ
    experiments: [yaleb]
    methods: [radpl]
    vary: {alpha: [4e-4, 4e-3, 0.04, 0.4, 4], lam: [1e-6, 4e-5, 5e-4, 2e-3]}
  grid_alpha_beta:
    kind: grid
    title: Fig. 3c, α and β
    experiments: [yaleb]
    methods: [radpl]
    vary: {alpha: [4e-5, 4e-4, 4e-3, 0.04, 0.4, 4], beta: [1e-5, 7e-4, 0.05, 5, 500]}
  dictionary_size:
    kind: curve
    title: Accuracy against dictionary size
    experiments: [pie, scene15_100]
    splits: 3
    methods: [lcksvd2, dlsi, fddl, addl, dpl, radpl]
    vary: {atoms: [5, 10, 15, 20, 25, 30]}
  dictionary_size_cbcl:
    kind: curve
    title: Accuracy against dictionary size on MIT CBCL
    experiments: [cbcl]
    methods: [lcksvd2, dlsi, fddl, addl, dpl, radpl]
    vary: {atoms: [2, 3, 4, 5, 6]}
  corruption:
    kind: curve
    title: Accuracy against corruption
    experiments: [yaleb]
    methods: [dpl, radpl, radpl-robust]
    vary:
      corruption: [labels, outliers, "noise:test", "occlusion:test"]
      level: [0, 0.1, 0.2, 0.4]
  robustness:
    kind: curve
    title: A fifth of the training set corrupted
    experiments: [yaleb, ar, pie]
    methods: [dpl, radpl, radpl-robust]
    vary:
      corruption: [labels, outliers]
      level: [0, 0.2]
  tuning:
    kind: recognition
    title: Settings chosen inside each training split
    experiments: [orl, umist]
    methods:
      radpl: {tune: true}
      dpl: {tune: true}
  tuning_large:
    kind: recognition
    title: Settings chosen inside each training split, larger sets
    experiments: [yaleb, ar, pie]
    splits: 3
    methods:
      radpl: {tune: true}
      dpl: {tune: true}
  tuning_baselines:
    kind: recognition
    title: Settings chosen inside each training split, every method
    experiments: [umist]
    splits: 5
    methods:
      src: {tune: true}
      ksvd: {tune: true}
      dksvd: {tune: true}
      lcksvd1: {tune: true}
      lcksvd2: {tune: true}
      dlsi: {tune: true}
      copar: {tune: true}
      fddl: {tune: true}
      lrsdl: {tune: true}
      addl: {tune: true}
      dpl: {tune: true}
      radpl: {tune: true}
      ridge: {tune: true}
      svm: {tune: true}
  pictures:
    kind: pictures
    title: Figs. 4 to 11, pictures of the models
    experiments: [umist, scene15, eth80]
    methods: [radpl, dpl, addl, dlsi]
  timing:
    kind: timing
    title: Fig. 12, time at 20 rounds
    experiments: [pie, ar, eth80]
    splits: 3
    methods:
      dksvd: {max_iter: 20}
      lcksvd2: {max_iter: 20}
      lrsdl: {max_iter: 20}
      addl: {max_iter: 20}
      dpl: {max_iter: 20}
      radpl: {ridge: 0.03, rule: 0, max_iter: 20, tol: 0}

protocols: # the paper's Section IV; `radpl data add` moves a set's entries up into `features` and `experiments`
  yaleb:
    features:
      yaleb_faces: {dataset: yaleb, accept_features: true, steps: [random_faces: {n_components: 504}]}
      yaleb_illumination: {dataset: yaleb, steps: [illumination, random_faces: {n_components: 504}]}
      yaleb_candidates: {dataset: yaleb, steps: [candidates]}
    experiments:
      yaleb: {features: yaleb_faces, train_per_class: 0.5, split_copies: true, atoms: 15}
      yaleb_illumination: {features: yaleb_illumination, train_per_class: 0.5, split_copies: true, atoms: 15}
      yaleb_auto: {features: yaleb_candidates, train_per_class: 0.5, split_copies: true, methods: [radpl-auto]}
  ar:
    features:
      ar_faces: {dataset: ar, accept_features: true, steps: [random_faces: {n_components: 540}]}
      ar_conv: {dataset: ar, steps: [conv]}
    experiments:
      ar: {features: ar_faces, train_per_class: 20, split_copies: true, atoms: 5}
      ar_conv_5: {features: ar_conv, train_per_class: 5, split_copies: true, atoms: 5}
      ar_conv_10: {features: ar_conv, train_per_class: 10, split_copies: true, atoms: 10}
  pie:
    features:
      pie_faces: {dataset: pie, accept_features: true, steps: [random_faces: {n_components: 256}]}
      pie_conv: {dataset: pie, steps: [conv]}
      pie_candidates: {dataset: pie, steps: [candidates]}
    experiments:
      pie_20: {features: pie_faces, train_per_class: 20, split_copies: true, atoms: 20}
      pie: {features: pie_faces, train_per_class: 30, split_copies: true, atoms: 30}
      pie_40: {features: pie_faces, train_per_class: 40, split_copies: true, atoms: 40}
      pie_conv_20: {features: pie_conv, train_per_class: 20, split_copies: true, atoms: 20}
      pie_conv: {features: pie_conv, train_per_class: 30, split_copies: true, atoms: 30}
      pie_conv_40: {features: pie_conv, train_per_class: 40, split_copies: true, atoms: 40}
      pie_auto: {features: pie_candidates, train_per_class: 30, split_copies: true, methods: [radpl-auto]}
  umist:
    features:
      umist_pixels: {dataset: umist, accept_features: true, steps: [pixels: {size: 32}]}
      umist_candidates: {dataset: umist, steps: [candidates]}
    experiments:
      umist: {features: umist_pixels, train_per_class: 5, split_copies: true, atoms: 5}
      umist_auto: {features: umist_candidates, train_per_class: 5, split_copies: true, methods: [radpl-auto]}
  eth80:
    features:
      eth80_pixels: {dataset: eth80, accept_features: true, steps: [pixels: {size: 32}]}
      eth80_candidates: {dataset: eth80, steps: [candidates]}
    experiments:
      eth80: {features: eth80_pixels, per_split: [lda], train_per_class: 6, split_copies: true, atoms: 6}
      eth80_auto: {features: eth80_candidates, train_per_class: 6, split_copies: true, methods: [radpl-auto]}
  scene15:
    features:
      scene15_pyramid: {dataset: scene15, accept_features: true, steps: [pyramid: {n_words: 200, levels: 4}, pca: {n_components: 3000}]}
      scene15_candidates: {dataset: scene15, steps: [candidates]}
    experiments:
      scene15: {features: scene15_pyramid, train_per_class: 40, split_copies: true, atoms: 30}
      scene15_100: {features: scene15_pyramid, train_per_class: 100, split_copies: true, atoms: 30}
      scene15_auto: {features: scene15_candidates, train_per_class: 40, split_copies: true, methods: [radpl-auto]}
  cbcl:
    features:
      cbcl_pixels: {dataset: cbcl, accept_features: true, steps: [pixels: {size: 32}]}
    experiments:
      cbcl: {features: cbcl_pixels, train_per_class: 6, split_copies: true, atoms: 6}
