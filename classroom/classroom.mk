.PHONY: assignments grade

# The settings travel in the environment, unexpanded, so that neither make nor the shell reads
# their quotes and dollar signs, and the secret is in no echoed command.
unexport ROSTER SECRET SUBMISSIONS OUT ONLY ID_COLUMN
assignments grade: export CLASSROOM_ROSTER := $(value ROSTER)
assignments grade: export CLASSROOM_SECRET := $(value SECRET)
assignments grade: export CLASSROOM_SUBMISSIONS := $(value SUBMISSIONS)
assignments grade: export CLASSROOM_OUT := $(value OUT)
assignments grade: export CLASSROOM_ONLY := $(value ONLY)
assignments grade: export CLASSROOM_ID_COLUMN := $(value ID_COLUMN)

assignments: $(call needs,classroom) ## Write the student notebooks: [ROSTER=file.csv SECRET=word] [ONLY=name] [OUT=dir]
	@$(PY) -m classroom assignments

grade: $(call needs,classroom) ## Grade a class: SUBMISSIONS=dir-or-zip [ROSTER=file.csv SECRET=word] [ONLY=name] [OUT=dir]
	@$(PY) -m classroom grade
