# @package _global_
study:
  report: sorilab.apps.studies.leaderboard.report
  # With corpus= on the command line, these are run on that corpus.
  sweeps:
    - data=as_is task=recognition model=tcresnet,pretrained,fusion,hcnn_tuned,hcnn,hmm_whisper,hmm_tuned,hmm,vq_hmm
    - data=as_is task=verification model=tcresnet,pretrained,fusion,coil_tuned,gmm_ubm,hmm
  # Otherwise, each block's sweeps in each of its settings. {corpora} is corpora/ in SORILAB_SHARED.
  without_corpus:
    - settings:
        - data=as_is corpus=manifest corpus.root={corpora}/commands/words.csv
      sweeps:
        - model=hmm_whisper out={out}/teacher
        - model=tcresnet_student model.teacher={out}/teacher
        - model=tcresnet,pretrained,pretrained_small,typed_words,fusion,peer/whisper_logistic,peer/hmmlearn,hcnn_tuned,hcnn,hmm_tuned,hmm,vq_hmm
        - model=pretrained model.other_words=false
    - settings:
        - data=digits1 corpus=asc corpus.root={corpora}/asc
        - data=as_is corpus=fsdd corpus.root={corpora}/fsdd
        - data=as_is corpus=manifest corpus.root={corpora}/kdigits/words.csv
      sweeps:
        - model=tcresnet,hmm_whisper,pretrained,pretrained_small,fusion,peer/whisper_logistic,peer/hmmlearn,hcnn_tuned,hcnn,hmm_tuned,hmm,vq_hmm
        - model=pretrained model.other_words=false
    - settings:
        - task=verification data=as_is corpus=manifest corpus.root={corpora}/commands/speakers.csv
        - task=verification data=as_is corpus=manifest corpus.root={corpora}/calls/speakers.csv
        - task=verification data=digits4 corpus=asc corpus.root={corpora}/asc
      sweeps:
        - model=pretrained,tcresnet,rwcnn_tuned,rwcnn,fusion,peer/sklearn_ubm,mlp,cil,coil,coil_cohort,coil_tuned,gmm_ubm,hmm,hmm_tuned
    - settings:
        - data=as_is corpus=an4 corpus.root={corpora}/an4
      sweeps:
        # Only a model with a lexicon can know all of the test's words. The others get two wrong.
        - model=hmm_whisper,pretrained task=recognition task.allow_unknown=true
        - model=fusion,hmm_tuned,hmm
        - model=hmm_tuned,hmm ++model.fmllr=true
    - settings:
        - task=recognition corpus.root={corpora}/commands/words.csv
        - task=verification corpus.root={corpora}/commands/speakers.csv
        - task=verification corpus.root={corpora}/calls/speakers.csv
      sweeps:
        - model=fusion model.use_pretrained=false data=as_is corpus=manifest
    - settings:
        - task=classification task.label=emotion data=as_is data.folds=5 corpus=manifest corpus.root={corpora}/emodb/emotions.csv
      sweeps:
        - model=pretrained,gmm_ubm,linear
    - sweeps:
        - audit {corpora}/kdigits/words.csv --fixed {manifests}/kdigits/audited.csv
        - model=hmm_whisper,fusion,pretrained,peer/whisper_logistic,hcnn_tuned,hmm_tuned,hmm,vq_hmm data=as_is data.folds=3 corpus=manifest corpus.root={manifests}/kdigits/audited.csv
        - model=hcnn_tuned frontend=whisper data=as_is data.folds=3 corpus=manifest corpus.root={manifests}/kdigits/audited.csv
