# @package _global_
defaults:
  - override /task: recognition
  - override /frontend: null
  - override /compensation: none

model:
  _target_: sorilab.models.TypedWords
  language: en # Whisper's code for it
  spellings: null # how to write classes that are no words, as {3:three,4:four}
  checkpoint: openai/whisper-base # another size on Hugging Face, or a folder
  int8: false # compute in eight bits, which is quicker on a CPU
