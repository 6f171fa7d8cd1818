# @package _global_
study:
  report: sorilab.apps.studies.encoders.report
  settings:
    - task=recognition data=as_is
    - task=verification data=as_is
  # A model's own front-end is the cepstra that suit it.
  sweeps: &sweeps
    - model=linear,hmm,coil_tuned,hcnn_tuned data.class_clips=1,5,null
    - model=linear,hmm,coil_tuned,hcnn_tuned data.class_clips=1,5,null frontend=whisper,wav2vec2
    - model=linear data.class_clips=5 frontend=whisper frontend.layers=[1],[3],[5],[6]
    - model=linear data.class_clips=5 frontend=wav2vec2 frontend.layers=[1],[4],[8],[12]
  # With no corpus= on the command line. {corpora} is corpora/ in SORILAB_SHARED.
  without_corpus:
    - settings:
        - task=recognition data=as_is corpus=manifest corpus.root={corpora}/commands/words.csv
        - task=verification data=as_is corpus=manifest corpus.root={corpora}/calls/speakers.csv
      sweeps: *sweeps
